"""A helper's main loop: calls come on standard input, and their results leave on standard output."""

import os
import pickle
import signal
import sys


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not get among the answers
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a dump would hold people's genotypes
    while True:
        try:
            function, arguments, seconds = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        answer: tuple[object, object]
        if sys.platform != "win32":  # the signal ends a library that is caught in a loop
            signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            answer = function(*arguments), None
        except Exception as error:
            answer = None, (getattr(error, "errno", None), str(error) or type(error).__name__)
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
        del answer, arguments


if __name__ == "__main__":
    serve()
