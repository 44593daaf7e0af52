#!/usr/bin/env cwl-runner
cwlVersion: v1.2
class: CommandLineTool
label: gosf select
doc: |
  Tests whether any features fit an outcome better than chance, and picks them.

    gosf demo --out demo
    cwltool --no-container --outdir results select.cwl --matrix demo/expression.tsv --samples demo/samples.tsv --outcome outcome

  Without --no-container, it runs in the image called gosf, which you build from the Dockerfile.

hints:
  DockerRequirement:
    dockerImageId: gosf
requirements:
  ResourceRequirement:
    coresMin: $(inputs.cores)
    ramMin: $(inputs.memory)

baseCommand: env
arguments: [DASK_NUM_WORKERS=$(runtime.cores), gosf, select, --out, ., --memory-limit, $(runtime.ram)MiB]

inputs:
  matrix:
    doc: The matrix as a file. The files that belong to a .bed, .pgen or BGEN file come with it.
    type: File?
    secondaryFiles: ["^.bim?", "^.fam?", "^.pvar?", "^.psam?", "^.sample?", ".bgi?"]
    inputBinding: {position: 1}
  store:
    doc: In place of that, the matrix as a folder, such as a Zarr store.
    type: Directory?
    inputBinding: {position: 1}
  samples:
    doc: The sample sheet, unless the matrix brings its own.
    type: File?
    inputBinding: {prefix: --samples}
  outcome:
    doc: The sheet's column with the outcome, or with the survival time.
    type: string
    inputBinding: {prefix: --outcome}
  event:
    doc: For survival, the column that has 1 for an event.
    type: string?
    inputBinding: {prefix: --event}
  covariates:
    doc: Columns to adjust for.
    type: string[]?
    inputBinding: {prefix: --covariates, itemSeparator: ","}
  max_size:
    type: int?
    inputBinding: {prefix: --max-size}
  replicates:
    type: int?
    inputBinding: {prefix: --replicates}
  seed:
    type: int?
    inputBinding: {prefix: --seed}
  cores:
    type: int
    default: 2
  memory:
    doc: In MiB.
    type: int
    default: 4000

outputs:
  report:
    type: File
    outputBinding: {glob: report.html}
  summary:
    type: File
    outputBinding: {glob: summary.json}
  result:
    type: File
    outputBinding: {glob: result.gosf}
  tables:
    type: File[]
    outputBinding: {glob: ["*.tsv", "*.tsv.gz"]}
