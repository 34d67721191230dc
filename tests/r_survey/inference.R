# Writes inference.csv from R's survey package. Run from this folder: Rscript inference.R
suppressMessages(library(survey))
d <- transform(read.csv("ordinary.csv"), rare = as.numeric(k > 5),
               merged = ifelse(g == "w" & sex == "M", "v", g))  # no man is in level w
new <- data.frame(x = c(2, 7.5, 15), g = c("w", "u", "v"), sex = c("M", "F", "M"))
rows <- list()
keep <- function(design, statistic, ...) {
  rows[[length(rows) + 1]] <<- data.frame(design, statistic, value = sprintf("%.12g", c(...)))
}
record <- function(design, statistic, result) keep(design, statistic, coef(result), SE(result))

replicated <- function(type) {
  suppressWarnings(svrepdesign(data = d, weights = ~w, repweights = "rep[0-9]", type = type))
}
stratified <- svydesign(~1, strata = ~h, fpc = ~N, data = d)
clusters <- svydesign(~psu + ssu, strata = ~h, weights = ~w, data = d, nest = TRUE)
weighted <- svydesign(~1, weights = ~w, data = d)
designs <- list(
  stratified = stratified,
  clustered = svydesign(~psu, strata = ~h, fpc = ~N1, data = d, nest = TRUE),
  weights = weighted,
  weights_clustered = clusters,
  linear = calibrate(weighted, ~x + sex, c(`(Intercept)` = 1700, x = 14000, sexM = 800)),
  stratified_subset = subset(stratified, x > 4),
  weights_clustered_subset = subset(clusters, x > 4 & psu != 1),
  bootstrap = replicated("bootstrap"),
  fay = svrepdesign(data = d, weights = ~w, repweights = "rep[0-9]", type = "Fay", rho = 0.3),
  acs = replicated("ACS"),
  successive = replicated("successive-difference"),
  jk2 = replicated("JK2"),
  given_degf = replicated("bootstrap")
)
designs$given_degf$degf <- 30

control <- glm.control(epsilon = 1e-14, maxit = 100)
for (name in names(designs)) {
  des <- designs[[name]]
  # A stratum that is taken whole adds no degrees of freedom for us; R is told so.
  df <- degf(if (name == "clustered") subset(des, h != "c") else des)
  is_replicated <- inherits(des, "svyrep.design")
  record(name, "mean", svymean(~y, des))
  record(name, "total", svytotal(~y, des))
  for (method in c("xlogit", "beta", if (!is_replicated) "logit")) {
    # The beta method reads its degrees of freedom from the design, whatever df says.
    if (method == "beta" && name == "clustered") next
    limits <- function(x, level) {
      extra <- if (method == "logit") list(control = control)
      confint(do.call(svyciprop, c(list(x, des, method, level, df), extra)))
    }
    keep(name, method, limits(~b, 0.95), limits(~rare, 0.9))
  }
  keep(name, "table", t(svytable(~g + sex, des)))
  keep(name, "table_empty", t(svytable(~merged + sex, des)))
  tables <- list(chisq = ~g + sex, chisq_2x2 = ~b + sex, chisq_empty = ~merged + sex)
  for (statistic in names(tables)) {
    test <- svychisq(tables[[statistic]], des)
    ndf <- test$parameter[[1]]
    p <- if (name == "clustered") pf(test$statistic, ndf, ndf * df, lower.tail = FALSE) else test$p.value
    keep(name, statistic, test$statistic, ndf, test$parameter[[2]] * df / degf(des), p)
  }
  variance <- function(x, des) {
    found <- svyvar(x, des)
    c(as.numeric(found)[1], sqrt(as.numeric(attr(found, "var"))[1]))
  }
  keep(name, "var", variance(~y, des), variance(~x, des))
  keep(name, "var_by", sapply(c("u", "v", "w"), function(at) variance(~y, subset(des, g == at))))

  if (is_replicated) {
    # svyglm 4.1.1 fails on replicate designs under R 4.2, so the refitting is spelt out.
    record(name, "offset", withReplicates(des, function(weight, data) {
      coef(do.call(glm, list(k ~ g + offset(log(x)), quasipoisson(), data, weight / mean(weight),
                             control = control)))
    }))
    next
  }
  model <- function(formula, family) do.call(svyglm, list(formula, des, family = family, control = control))
  joint <- function(fit, terms) with(regTermTest(fit, terms, df = df), c(Ftest, df, ddf, p))
  models <- list(
    poly = model(y ~ poly(x, 2) + g, gaussian()),
    interaction = model(b ~ x * sex + g, quasibinomial()),
    offset = model(k ~ g + offset(log(x)), quasipoisson())
  )
  record(name, "offset", models$offset)
  for (kind in names(models)) {
    fit <- models[[kind]]
    keep(name, paste0(kind, "_t"), coef(summary(fit, df.resid = df))[, 3:4])
    keep(name, paste0(kind, "_term"), joint(fit, ~g))
    if (kind == "interaction") {
      for (type in c("link", "response")) record(name, paste0(kind, "_", type), predict(fit, new, type = type))
      next
    }
    # predict.svyglm leaves an offset out and builds poly() anew, so these come from predict.glm.
    link <- stats::predict.glm(fit, new)
    x <- model.matrix(delete.response(terms(fit)), new, xlev = fit$xlevels)
    se <- sqrt(diag(x %*% vcov(fit) %*% t(x)))
    keep(name, paste0(kind, "_link"), link, se)
    keep(name, paste0(kind, "_response"), fit$family$linkinv(link), fit$family$mu.eta(link) * se)
  }
  keep(name, "two_terms", joint(models$interaction, ~g + x:sex))
  keep(name, "residual_df_p", models$poly$df.residual, coef(summary(models$poly))[, 4])
}
write.csv(do.call(rbind, rows), "inference.csv", row.names = FALSE, quote = FALSE)
cat("survey", as.character(packageVersion("survey")), "\n")
