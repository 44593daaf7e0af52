# Writes the files in this folder, from made-up numbers: Rscript write.R
# seurat5*.rds need SeuratObject 5, and the others Bioconductor and SeuratObject 4. Each run writes those that it can.
suppressMessages({library(Matrix); library(SeuratObject)})

# Gene i has 10 i + j in sample j, or 0 where i + j is a multiple of 4.
genes <- paste0("g", 1:5)
samples <- paste0("s", 1:6)
counts <- outer(1:5, 1:6, function(i, j) ifelse((i + j) %% 4 == 0, 0L, 10L * i + j))
dimnames(counts) <- list(genes, samples)
logged <- log2(counts + 1)
sparse <- as(counts, "CsparseMatrix")
symbols <- c("TP53", "MYC", NA, "EGFR", "NA")
sheet <- data.frame(
  status = factor(c("ill", "well", "ill", NA, "well", "well"), c("well", "ill", "unused")),
  age = c(31.5, NA, 47, 52, 60, 28),
  visits = c(1L, 2L, NA, 4L, 5L, 6L),
  batch = factor(c(10, 20, 10, 20, 30, 30)),
  smoker = c(TRUE, FALSE, NA, TRUE, FALSE, FALSE),
  town = c("Z\u00fcrich", iconv("Malm\u00f6", "UTF-8", "latin1"), NA, "Oslo", "Oslo", "Oslo"),
  seen = as.Date("2020-01-30") + c(0:4, NA),
  row.names = samples
)
keep <- function(object, name) saveRDS(object, paste0(name, ".rds"), compress = "xz")

if (packageVersion("SeuratObject") >= "5") {
  cells <- CreateSeuratObject(sparse, meta.data = sheet)
  LayerData(cells, "data") <- as(logged, "CsparseMatrix")
  LayerData(cells, "scale.data") <- logged[c(2, 4), ]
  keep(cells, "seurat5")
  cells <- CreateSeuratObject(sparse, meta.data = sheet)
  cells[["RNA"]] <- split(cells[["RNA"]], f = c("a", "b", "a", "b", "b", "b"))
  keep(cells, "seurat5-split")
  quit()
}
suppressMessages({library(Biobase); library(SingleCellExperiment); library(edgeR)})

saveRDS(counts, "matrix.rds")
saveRDS(counts, "version2.rds", version = 2, compress = "bzip2")
saveRDS(counts, "ascii.rds", ascii = TRUE)
gaps <- counts
gaps[2, 3] <- NA
keep(gaps, "gaps")
numbered <- counts
dimnames(numbered) <- list(as.character(c(1.5, 2, 1e5, 123456, 1e-4)), as.character(99998:100003))
keep(numbered, "numbered")
keep(sparse, "dgCMatrix")
keep(as(sparse, "TsparseMatrix"), "dgTMatrix")
keep(as(sparse, "RsparseMatrix"), "dgRMatrix")
keep(as(sparse, "unpackedMatrix"), "dgeMatrix")

keep(as.data.frame(logged), "frame")
keep(data.frame(gene_id = genes, gene_name = symbols, Length = 101:105, counts, row.names = NULL), "annotated-frame")
keep(data.frame(t(counts), sheet[c("status", "batch")]), "samples-in-rows")
keep(sheet, "sheet")
with_times <- data.frame(sample = samples, at = as.POSIXct("2020-01-30 08:30", tz = "Asia/Tokyo") + 0:5)
with_times$os <- survival::Surv(11:16, c(1, 0, 1, 1, 0, 0))
with_times$nested <- as.list(1:6)
keep(with_times, "sheet-with-times")

described <- data.frame(symbol = symbols, row.names = genes)
set <- ExpressionSet(assayDataNew(exprs = logged, counts = counts), AnnotatedDataFrame(sheet), AnnotatedDataFrame(described))
keep(set, "ExpressionSet")
assays <- list(counts = counts, logged = logged)
keep(SummarizedExperiment(assays, rowData = described, colData = sheet), "SummarizedExperiment")
ranges <- GRanges(c("chr1", "chr1", "chr2", "chr2", "chrX"), IRanges(1:5 * 100, width = 50, names = genes), symbol = symbols)
keep(SummarizedExperiment(assays, rowRanges = ranges, colData = sheet), "RangedSummarizedExperiment")
keep(SingleCellExperiment(list(counts = sparse, logcounts = logged), rowData = described, colData = sheet), "SingleCellExperiment")
keep(SummarizedExperiment(list(counts = DelayedArray::DelayedArray(counts) + 1)), "delayed")
keep(DGEList(counts, samples = sheet, genes = described), "DGEList")
keep(new("EList", list(E = logged, targets = sheet, genes = described)), "EList")
cells <- CreateSeuratObject(sparse, meta.data = sheet)
cells <- SetAssayData(cells, "data", as(logged, "CsparseMatrix"))
cells[["ADT"]] <- CreateAssayObject(sparse[1:2, ] * 2)
keep(cells, "seurat4")

x <- unname(t(counts))
keep(list(x = x, y = c(0, 1, 0, 1, 1, 0)), "x-and-y")
keep(lm(age ~ visits, sheet)$qr$pivot, "no-matrix")
save(counts, logged, file = "two.RData")

# A workspace has anything in it, and its sheet may be in another order.
space <- new.env()
space$counts <- counts
space$clinical <- sheet[6:1, ]
space$weight <- setNames(c(76, 75, 74, 73, 72, 71), rev(samples))
space$bytes <- as.raw(1:3)
space$root <- 1i
space$own <- compiler::cmpfun(function(v, ...) for (each in v) if (each > 1) sum(v[-1], ...))
space$borrowed <- list(base::mean, sum, quote(a + b), y ~ x, globalenv(), new("externalptr"))
space$long <- 1:1e9
space$circle <- new.env()
space$circle$self <- space$circle
for (i in 1:1200) space[[paste0("v", i)]] <- 1
save(list = ls(space), envir = space, file = "workspace.RData", compress = "xz")
