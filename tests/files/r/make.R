# Writes the files in this folder. The fish are made up.
fish <- data.frame(age = 1:4, count = c(80, 40, 20, 10))

saveRDS(transform(fish, count = bit64::as.integer64(count)), "integer64.rds")

plain <- function(x) x + 1
compiled <- compiler::cmpfun(function(x) x * 2)
model <- log(count) ~ age
save(plain, compiled, model, fish, file = "with_functions.rda")

nested <- fish
nested$notes <- list(1:2, "a", NULL, c(3, 4))
nested$limits <- matrix(1:8, 4)
saveRDS(nested, "with_lists.rds")

north <- matrix(c(80, 60, 40, 30, 20, 15), 2, dimnames = list(2001:2002, 1:3))
south <- north * 2
save(north, south, file = "two_matrices.rda")
