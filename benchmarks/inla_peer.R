# One model of thirteen.py in R-INLA, on one thread:
#
#     Rscript inla_peer.R FOLDER MODEL OUT.csv
#
# It writes each hyperparameter's posterior mean on R-INLA's internal scale, each fixed effect's,
# and the CPU seconds of the inla() call and its child process. Graphs, meshes and projections are
# made before the clock starts.

suppressMessages(library(INLA))
inla.setOption(num.threads = "1:1")
arguments <- commandArgs(trailingOnly = TRUE)

table_of <- function(stem) read.csv(Sys.glob(file.path(arguments[1], paste0(stem, ".csv*")))[1])

adjacency_of <- function(stem) {
  edges <- table_of(paste0(stem, "_graph"))
  count <- max(edges)
  half <- sparseMatrix(edges$from, edges$to, x = 1, dims = c(count, count))
  half + t(half)
}

sd_below <- function(limit) list(prec = list(prior = "pc.prec", param = c(limit, 0.01)))
gamma_rate <- function(rate) list(prec = list(prior = "loggamma", param = c(1, rate)))
tabulated <- function(at, heights) list(prior = paste("table:", paste(c(at, heights), collapse = " ")))

# Each model is a list of arguments for inla().

disease_map <- function(stem, map, more = . ~ ., data = table_of(stem)) {
  graph <- inla.read.graph(adjacency_of(map))
  # R-INLA takes many seconds to derive its own PC prior for the mixing, so it is given the table.
  mixing <- table_of(paste0(map, "_phi"))
  priors <- c(sd_below(1), list(phi = tabulated(mixing$t, mixing$lp)))
  formula <- update(y ~ f(area, model = "bym2", graph = graph, hyper = priors), more)
  environment(formula) <- list2env(list(graph = graph, priors = priors), parent = environment(more))
  data$area <- data$id
  list(formula = formula, data = data, family = "poisson", E = data$E)
}

space_time_map <- function() {
  data <- table_of("typeiv")
  neighbors <- adjacency_of("germany")
  areas <- nrow(neighbors)
  years <- max(data$year)
  unit_variance <- function(Q) inla.scale.model(Q, list(A = matrix(1, 1, nrow(Q)), e = 0))
  in_space <- unit_variance(Diagonal(x = rowSums(neighbors)) - neighbors)
  in_time <- unit_variance(crossprod(diff(Diagonal(years))))
  structure <- kronecker(in_time, in_space)
  # Each area sums to zero over the years, and each year over the areas. One of these is redundant.
  over_years <- kronecker(t(rep(1, years)), diag(areas))
  over_areas <- kronecker(diag(years), t(rep(1, areas)))
  sums <- list(A = rbind(over_years[-1, ], over_areas), e = numeric(areas + years - 1))
  data$trend <- data$year
  data$both <- data$id + areas * (data$year - 1)
  more <- . ~ . + f(trend, model = "rw1", scale.model = TRUE, hyper = sd_below(1)) +
    f(both, model = "generic0", Cmatrix = structure, extraconstr = sums, rankdef = length(sums$e),
      hyper = sd_below(1))
  disease_map("typeiv", "germany", more, data)
}

matern_field <- function(stem, range, sd, yearly = FALSE) {
  data <- table_of(stem)
  corners <- lapply(paste0(stem, c("_v", "_t")), function(name) as.matrix(table_of(name)))
  mesh <- fmesher::fm_rcdt_2d_inla(loc = corners[[1]], tv = corners[[2]])
  matern <- inla.spde2.pcmatern(mesh, prior.range = c(range, 0.05), prior.sigma = c(sd, 0.01))
  year <- if (yearly) data$t else rep(1, nrow(data))
  weights <- summary(fmesher::fm_basis(mesh, cbind(data$e, data$n)))
  projection <- sparseMatrix(weights$i, weights$j + mesh$n * (year[weights$i] - 1), x = weights$x,
                             dims = c(nrow(data), mesh$n * max(year)))
  covariates <- cbind(Intercept = 1, data[intersect(c("x", "x2"), names(data))])
  nodes <- inla.spde.make.index("field", mesh$n, n.group = max(year))
  stack <- inla.stack(list(y = data$y), list(projection, 1), list(nodes, covariates))
  # A uniform correlation is logistic on the internal scale.
  grid <- seq(-12, 12, by = 0.1)
  over_years <- list(model = "ar1", hyper = list(rho = tabulated(grid, dlogis(grid, log = TRUE))))
  options <- if (yearly) ", group = field.group, control.group = over_years" else ""
  terms <- c(names(covariates), paste0("f(field, model = matern", options, ")"))
  list(formula = reformulate(terms, "y", intercept = FALSE), data = inla.stack.data(stack),
       family = "binomial", Ntrials = if ("m" %in% names(data)) data$m else rep(1, nrow(data)),
       control.predictor = list(A = inla.stack.A(stack)))
}

rainfall <- function() {
  data <- transform(table_of("tokyo"), season = day)
  formula <- y ~ 0 + f(season, model = "rw2", cyclic = TRUE, constr = FALSE, hyper = gamma_rate(1e-4))
  list(formula = formula, data = data, family = "binomial", Ntrials = data$n)
}

rents <- function() {
  data <- transform(table_of("munich"), size = floor_size, built = year, area = location)
  graph <- inla.read.graph(adjacency_of("munich"))
  prior <- gamma_rate(0.001)
  formula <- rent ~ good_location + best_location + no_hot_water + no_central_heating +
    no_tiled_bath + special_bath + upscale_kitchen + rooms2 + rooms3 + rooms4 + rooms5 + rooms6 +
    f(size, model = "rw2", hyper = prior) + f(built, model = "rw2", hyper = prior) +
    f(area, model = "besag", graph = graph, hyper = prior)
  list(formula = formula, data = data, control.family = list(hyper = prior))
}

model <- switch(arguments[2],
  scotland = disease_map("scotland", "scotland", . ~ . + x),
  germany = disease_map("germany", "germany"),
  nyc = disease_map("nyc", "nyc"),
  lattice = disease_map("lattice", "lattice"),
  tokyo = rainfall(),
  munich = rents(),
  spde = matern_field("spde", range = 0.07, sd = 3),
  pcod = matern_field("pcod", range = 10, sd = 5),
  typeiv = space_time_map(),
  toenail = list(formula = y ~ trt + t + tt + f(patient, model = "iid", hyper = sd_below(10)),
                 data = transform(table_of("toenail"), patient = id), family = "binomial"),
  crossed = list(formula = y ~ f(first, model = "iid", hyper = sd_below(1)) +
                   f(second, model = "iid", hyper = sd_below(1)),
                 data = transform(table_of("crossed"), first = a, second = b), family = "poisson"),
  rows = disease_map("rows", "germany", . ~ . + x1 + x2 + x3 + x4 + x5),
  pcodar = matern_field("pcod", range = 10, sd = 5, yearly = TRUE),
  stop("There is no model called ", arguments[2]))
model$control.fixed <- list(prec = 0.001, prec.intercept = 0.001)

invisible(inla(y ~ 1, family = "poisson", data = data.frame(y = 1:3)))  # loads what the first call needs
clock <- system.time(fit <- do.call(inla, model))
seconds <- sum(clock[c("user.self", "sys.self", "user.child", "sys.child")])

means <- rbind(fit$internal.summary.hyperpar["mean"], if (NROW(fit$summary.fixed)) fit$summary.fixed["mean"])
write.csv(data.frame(name = c("seconds", rownames(means)), value = c(seconds, means$mean)),
          arguments[3], row.names = FALSE)
