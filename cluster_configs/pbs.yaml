# PBS Pro or OpenPBS. Run gosf on a node that has qsub, with --out on a file system that the nodes share.
version: 1
type: pbs
workers: 8  # one job each
memory: 4GB  # for each worker
walltime: 2h  # workers retire shortly before it, and new jobs take their place
wait: 1h  # give up after this long with no worker
# queue: workq
# account: my-lab
# interface: ib0  # the network between the nodes, if their names do not resolve to it
# setup:  # shell lines that run before each worker
#   - module load python
# directives:  # further #PBS lines. A request for memory or cores replaces our -l select.
#   - -m n
