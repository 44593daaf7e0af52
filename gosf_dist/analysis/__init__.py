"""Module paths that released programs and pickles name. Each only points to the present home."""
