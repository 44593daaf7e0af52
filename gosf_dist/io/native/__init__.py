"""The libraries that can crash on a damaged file, and the helper processes in which they run.

A helper imports only these modules, NumPy and its library, so that it is small and starts quickly.
"""
