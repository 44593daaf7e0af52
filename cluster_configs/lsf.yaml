# LSF. Run gosf on a node that has bsub, with --out on a file system that the nodes share.
version: 1
type: lsf
workers: 8  # one job each
memory: 4GB  # for each worker
walltime: 2h  # workers retire shortly before it, and new jobs take their place
wait: 1h  # give up after this long with no worker
# queue: normal
# account: my-lab  # the project
# interface: ib0  # the network between the nodes, if their names do not resolve to it
# setup:  # shell lines that run before each worker
#   - module load python
# directives:  # further #BSUB lines. Your -M and rusage replace ours.
#   - -R "rusage[mem=4000]"
