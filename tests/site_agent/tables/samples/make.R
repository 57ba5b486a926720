# Writes the R samples beside it, from made-up values: Rscript make.R
library(haven)
trial <- data.frame(
  id = as.character(1:4), arm = factor(c("A", "B", "A", "B")), x = c(1.234, NA, 3, NaN),
  dose = factor(c(10, 0, NA, 10)), flag = c(TRUE, FALSE, NA, TRUE), count = c(1L, NA, 3L, 4L),
  deferred = as.character(c(5L, NA, 7L, 8L)), mark = c("Y", "", NA, "Y"), bare = c("Y", NA, NA, "Y"),
  word = c("\u00e9", iconv("\u00e9", "UTF-8", "latin1"), "\u5bf9", NA),
  day = as.Date(c("2020-01-02", NA, "1899-12-31", NA)),
  moment = as.POSIXct("2020-01-02 00:30:00", tz = "Europe/Zurich"),
  wait = as.difftime(c(1, 2, 3, 4.5), units = "hours"), row.names = c("P1", "P2", "P3", "P4")
)
trial$day[4] <- as.Date(1e12, origin = "1970-01-01")
trial$clock <- hms::hms(c(5400, 129600, NA, 0))
trial$long <- bit64::as.integer64(c("9007199254740993", "9007199254740992", NA, "1"))
trial$spss <- labelled_spss(c(1, 8, -1, 95), c("Not assessed" = 8), na_values = -1, na_range = c(90, 99), label = "Pain")
trial$stata <- labelled(c(1, tagged_na("b"), NA, tagged_na("r")), c("Below the limit" = tagged_na("b")))
trial$nested <- list(1, 2:3, "a", NULL)
trial$matrix <- matrix(1:8, 4)
saveRDS(trial, "trial.rds")

small <- trial[, c("id", "arm", "x")]
read <- readr::read_csv(I("id,arm,x\n1,A,2\n"), show_col_types = FALSE)
fast <- data.table::data.table(id = 1:2, arm = "A", x = c(3, 4))
tables <- list(first = data.frame(id = 1, arm = "A", x = 5, y = 6), number = 7)
double <- function(x) 2 * x
save(small, read, fast, tables, double, file = "workspace.rda", compress = "xz")
saveRDS(small, "old.rds", version = 2, ascii = TRUE, compress = "bzip2")
