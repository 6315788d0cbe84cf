# Time one call of glmnet on the arrays in a folder. glmnet.py writes and reads them.
suppressMessages({library(glmnet); library(Matrix)})
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
read <- function(name) if (file.exists(name)) readBin(name, "double", file.size(name) / 8)
write <- function(values, name) writeBin(as.double(values), name)

shape <- read("shape")
x <- if (file.exists("indptr")) {
  sparseMatrix(read("indices"), p = read("indptr"), x = read("X"), dims = shape, index1 = FALSE)
} else {
  matrix(read("X"), shape[1])
}
y <- drop(matrix(read("y"), shape[1]))
settings <- eval(parse(text = arguments[2]))
if (settings$family == "cox") y <- survival::Surv(y[, 1], y[, 2])
given <- list(offset = read("offset"), foldid = read("folds"), lambda = read("alphas"))
settings <- c(list(x = quote(x), y = quote(y)), settings, Filter(Negate(is.null), given))
call <- if (is.null(given$foldid)) glmnet else cv.glmnet

# The first call also loads code, so a short one is repeated.
times <- c()
while (length(times) == 0 || (sum(times) < as.double(arguments[3]) && length(times) < 30)) {
  start <- Sys.time()
  fit <- suppressWarnings(do.call(call, settings))
  times <- c(times, as.double(Sys.time() - start, units = "secs"))
}
write(min(times), "seconds")
write(fit$lambda, "grid")
if (is.null(given$foldid)) {
  write(unlist(lapply(if (is.list(fit$beta)) fit$beta else list(fit$beta), as.vector)), "coefs")
  write(if (is.null(fit$a0)) 0 * fit$lambda else fit$a0, "intercepts")
}
