# gosf for Docker, Apptainer and Kubernetes. It runs as any user, and writes nothing into the image.
#
#   docker build --tag gosf .
#   apptainer build gosf.sif docker-daemon://gosf:latest
FROM python:3.11-slim

ARG EXTRAS=all
ENV PATH=/opt/gosf/bin:$PATH

COPY pyproject.toml README.md LICENSE packaging/compile-kernels.sh /opt/gosf/source/
COPY gosf_dist /opt/gosf/source/gosf_dist
# An environment of its own ignores the packages in a home folder, which Apptainer mounts.
RUN python3 -m venv /opt/gosf \
    && /opt/gosf/bin/pip install --quiet --no-cache-dir --prefer-binary "/opt/gosf/source[$EXTRAS]" \
    && sh /opt/gosf/source/compile-kernels.sh /opt/gosf/bin/python \
    && chmod -R a+rX /opt/gosf

# No ENTRYPOINT: Kubernetes pods and workflow engines bring their own commands.
USER 65534:65534
WORKDIR /tmp
CMD ["gosf", "--help"]
