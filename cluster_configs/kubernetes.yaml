# Kubernetes with the Dask operator installed, through your current kubectl context.
# The pods cannot see your files: give the matrix as the URL of a Zarr store, or set scratch.
version: 1
type: kubernetes
workers: 8  # one pod each
memory: 4GB  # for each worker
image: my-registry/gosf:0.1.0  # build it from the Dockerfile, with the same Python, Dask and gosf_dist as you run here
# namespace: my-lab
# scratch: s3://my-bucket/gosf-scratch  # where other input is staged for the workers
# environment:
#   AWS_REGION: eu-west-1
