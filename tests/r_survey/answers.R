# Writes answers.csv from R's survey package. Run from this folder: Rscript answers.R
suppressMessages(library(survey))
d <- read.csv("ordinary.csv")
d$gf <- factor(d$g)
rows <- list()
keep <- function(design, statistic, estimate, se) {
  rows[[length(rows) + 1]] <<- data.frame(
    design, statistic, estimate = sprintf("%.15g", as.numeric(estimate)),
    se = sprintf("%.15g", as.numeric(se)))
}
record <- function(design, statistic, result) keep(design, statistic, coef(result), SE(result))

joint <- outer(d$p, d$p) * (1 - outer(1 - d$p, 1 - d$p) / sum(1 - d$p))
diag(joint) <- d$p
replicated <- function(...) svrepdesign(data = d, weights = ~w, repweights = "rep[0-9]", ...)
stratified <- svydesign(~1, strata = ~h, fpc = ~N, data = d)
clustered <- svydesign(~psu, strata = ~h, fpc = ~N1, data = d, nest = TRUE)
weighted <- svydesign(~1, weights = ~w, data = d)
jackknife <- as.svrepdesign(clustered, "JKn")
# R leaves a fully sampled stratum out of replicate totals, which is wrong once calibration has
# made its weights vary: a calibrated total would get a standard error.
jackknife$selfrep <- NULL
totals <- c(`(Intercept)` = 1700, x = 14000, sexM = 800)
sexes <- data.frame(sex = c("F", "M"), Freq = c(900, 800))
tight <- function(design, ...) calibrate(design, ~x + sex, totals, epsilon = 1e-13, maxit = 500, ...)
margins <- function(design) calibrate(design, ~sex + g, c(1700, 800, 500, 600), calfun = "raking", epsilon = 1e-13)

designs <- list(
  srs = svydesign(~1, fpc = ~all, data = d),
  stratified = stratified,
  fractions = svydesign(~1, strata = ~h, fpc = ~fraction, data = d),
  clustered = clustered,
  two_stage = svydesign(~psu + ssu, strata = ~h, fpc = ~N1 + N2, data = d, nest = TRUE),
  weights = weighted,
  weights_clustered = svydesign(~psu + ssu, strata = ~h, weights = ~w, data = d, nest = TRUE),
  weights_fpc = svydesign(~psu, strata = ~h, weights = ~w, fpc = ~N1, data = d, nest = TRUE),
  probs = svydesign(~1, strata = ~h, probs = ~p, data = d),
  brewer = svydesign(~1, strata = ~h, fpc = ~p, pps = "brewer", data = d),
  poisson = svydesign(~1, fpc = ~p, data = d, pps = ppsmat(outer(d$p, d$p) + diag(d$p - d$p^2), tolerance = 0)),
  joint_ht = svydesign(~1, fpc = ~p, pps = ppsmat(joint, tolerance = 0), data = d),
  joint_yg = svydesign(~1, fpc = ~p, pps = ppsmat(joint, tolerance = 0), variance = "YG", data = d),
  bootstrap = replicated(type = "bootstrap"),
  bootstrap_mse = replicated(type = "bootstrap", mse = TRUE),
  jk1 = suppressWarnings(replicated(type = "JK1")),
  jkn = replicated(type = "JKn", scale = 1, rscales = (1:8) / 10),
  brr = replicated(type = "BRR"),
  fay = replicated(type = "Fay", rho = 0.3),
  other = replicated(type = "other", scale = 0.4, rscales = (1:8) / 10),
  made_jkn = jackknife,
  made_jk1 = as.svrepdesign(svydesign(~ssu, fpc = ~all, data = d), "JK1"),
  linear = tight(weighted),
  truncated = tight(weighted, bounds = c(0.55, 1.5)),
  raking = tight(clustered, calfun = "raking"),
  logit = tight(weighted, calfun = "logit", bounds = c(0.4, 1.8)),
  poststratified = postStratify(clustered, ~sex, sexes),
  raked = margins(weighted),
  raked_srs = rake(svydesign(~1, fpc = ~all, data = d), list(~sex, ~g),
                   list(sexes, data.frame(g = c("u", "v", "w"), Freq = c(600, 500, 600))),
                   control = list(maxit = 500, epsilon = 1e-12)),
  replicate_calibrated = calibrate(jackknife, ~x + sex, totals, compress = FALSE),
  replicate_poststratified = postStratify(jackknife, ~sex, sexes)
)

# R counts degrees of freedom anew after calibrating replicates; we keep the design's.
designs$replicate_calibrated$degf <- designs$replicate_poststratified$degf <- degf(jackknife)

# A stratum that is taken whole adds no degrees of freedom for us; R is told so.
whole <- c("clustered", "weights_fpc", "raking", "poststratified")
freedom <- function(name) degf(if (name %in% whole) subset(clustered, h != "c") else designs[[name]])

control <- glm.control(epsilon = 1e-14, maxit = 100)
model <- function(formula, des, family) {
  if (!inherits(des, "svyrep.design")) {
    return(do.call(svyglm, list(formula, des, family = family, control = control)))
  }
  # svyglm 4.1.1 fails on replicate designs under R 4.2, so the refitting is spelt out.
  withReplicates(des, function(weight, data) {
    coef(do.call(glm, list(formula, family, data, weight / mean(weight), control = control)))
  })
}
for (name in names(designs)) {
  des <- designs[[name]]
  record(name, "total", svytotal(~y + x + gf, des))
  record(name, "mean", svymean(~y + gf, des))
  record(name, "ratio", svyratio(~y, ~x, des))
  record(name, "gaussian", model(y ~ x + g, des, gaussian()))
  record(name, "binomial", model(b ~ x + sex, des, quasibinomial()))
  record(name, "poisson_model", model(k ~ log(x), des, quasipoisson()))
  record(name, "contrast", svycontrast(svytotal(~y + x, des), quote(log(y / x))))
  q <- svyquantile(~y, des, c(0.25, 0.5))
  if (name %in% whole) q <- svyquantile(~y, des, c(0.25, 0.5), df = freedom(name))
  record(name, "quantile", q)
  keep(name, "quantile_interval", confint(q)[, 1], confint(q)[, 2])
  # Domains as indicators, which every class of design treats as we do.
  des <- update(des, u = (g == "u") + 0, v = (g == "v") + 0)
  record(name, "domain_gap", svycontrast(svytotal(~I(y * u) + I(y * v), des), c(1, -1)))
  if (!inherits(des, "pps")) {
    record(name, "by_total", svyby(~y, ~g, des, svytotal))
    record(name, "by_mean", svyby(~y, ~g, des, svymean))
    record(name, "by_ratio", svyby(~y, ~g, des, svyratio, denominator = ~x))
    record(name, "subset", svymean(~y, subset(des, x > 6 & sex == "F")))
    record(name, "na_rm", svymean(~gappy, des, na.rm = TRUE))
  }
}
for (name in c("srs", "stratified", "clustered", "weights", "made_jkn")) {
  des <- designs[[name]]
  keep(name, "deff", deff(svymean(~y + x, des, deff = TRUE)), deff(svytotal(~y + x, des, deff = TRUE)))
  record(name, "mean_gap", svycontrast(svyby(~y, ~g, des, svymean, covmat = TRUE), c(1, -1, 0)))
}
for (name in names(designs)) if (!inherits(designs[[name]], "pps")) keep(name, "degf", freedom(name), 0)

# "adjust" is centred on the grand mean since survey 4.2; that of a mean is zero in every version.
for (option in c("certainty", "remove", "average", "adjust")) {
  options(survey.lonely.psu = option)
  des <- svydesign(~psu, strata = ~lone, fpc = ~N3, data = d, nest = TRUE)
  record(option, "mean", svymean(~y + gf, des))
  if (option != "adjust") record(option, "total", svytotal(~y + x + gf, des))
}
options(survey.lonely.psu = "fail")

# A linked survey, given to R as z-values under multiplicity weights.
links <- read.csv("linked.csv")
share <- 1 / ave(links$y, links$motif, FUN = length)
z <- function(values) sapply(d$row, function(unit) sum((share * values)[links$row == unit]))
for (name in c("srs", "stratified", "clustered", "two_stage", "weights", "brewer", "joint_yg", "fay", "made_jkn", "linear")) {
  des <- update(designs[[name]], zy = z(links$y), zx = z(links$x), z1 = z(1),
                zu = z(links$g == "u"), zyu = z(links$y * (links$g == "u")))
  record(name, "linked_total", svytotal(~zy + zx, des))
  record(name, "linked_mean", svyratio(~zy, ~z1, des))
  record(name, "linked_ratio", svyratio(~zy, ~zx, des))
  record(name, "linked_domain", svyratio(~zyu, ~zu, des))
}
write.csv(do.call(rbind, rows), "answers.csv", row.names = FALSE, quote = FALSE)
cat("survey", as.character(packageVersion("survey")), "\n")
