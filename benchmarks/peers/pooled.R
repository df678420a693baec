# Times one lasso fit on pooled rows. Arguments: package, file of float64 columns (the target last), rows, τ, λ.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)
cells <- matrix(readBin(arguments[2], "double", file.size(arguments[2]) / 8), nrow = as.integer(arguments[3]))
x <- cells[, -ncol(cells)]
y <- cells[, ncol(cells)]
tau <- as.numeric(arguments[4])
lambda <- as.numeric(arguments[5])

seconds <- if (package == "quantreg") {
  design <- cbind(1, x)
  # rq.fit.lasso adds each penalty as a row at τ = ½ to a sum of losses, hence 2nλ.
  system.time(rq.fit.lasso(design, y, tau, lambda = c(0, rep(2 * nrow(x) * lambda, ncol(x)))))
} else {
  system.time(conquer.reg(x, y, lambda = lambda, tau = tau, penalty = "lasso"))
}
cat(seconds[["elapsed"]], "\n")
