# Grid Engine. Run gosf on a node that has qsub, with --out on a file system that the nodes share.
version: 1
type: sge
workers: 8  # one job each
memory: 4GB  # for each worker
walltime: 2h  # workers retire shortly before it, and new jobs take their place
wait: 1h  # give up after this long with no worker
# queue: all.q
# account: my-lab  # the project
# interface: ib0  # the network between the nodes, if their names do not resolve to it
# setup:  # shell lines that run before each worker
#   - module load python
# directives:  # further #$ lines. Your site's names for memory and slots replace mem_free, h_rss and -pe smp.
#   - -l m_mem_free=4G
#   - -pe threaded 4
