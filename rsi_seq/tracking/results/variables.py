"""What each variable of a result means. A symbol is on the link scale, a word on the user's."""

INTERVAL = 0.95

# The filter's account of m, the error that entities' records share. State format 2 added it.
SHARED_ERROR = {
    "m_mean": "error that entities' records share, m: posterior mean, since added to them",
    "m_var": "m: posterior variance",
    "m_cov_phi": "m: posterior covariance with the trend",
    "m_cov_psi": "m: posterior covariance with the level",
    "m_reach": "share of the weight of the last signals that had not faded",
    "m_loading": "share of m in z",
    "m_precision": "precision with which long records against short ones measure m",
    "m_score": "that measurement of m, times its precision",
    "m_kept": "share of m that the entities' update left",
    "m_gain": "share of the level's error that the entities' update added to m",
    "m_offset": "what the entities' update added to m, apart from those two shares",
    "carried_m_var": "variance of m carried to the next period",
    "carried_m_cov": "covariance of m and the trend carried to the next period",
    "carried_reach": "m_reach carried to the next period",
}
POPULATION = {
    "phi_mean": "trend: posterior mean",
    "phi_sd": "trend: posterior sd",
    "delta_mean": "passing drift, season included: posterior mean",
    "delta_sd": "passing drift: posterior sd",
    "psi_mean": "level (trend plus drift): posterior mean",
    "psi_sd": "level: posterior sd",
    "active": "probability that the rule is in force",
    "compliance": "signal of the typical entity",
    "compliance_lower": "lower end of the 95% interval of compliance",
    "compliance_upper": "upper end of the 95% interval of compliance",
    "raw_mean": "plain mean of the transformed signals, through the inverse link",
    "like_for_like": "mean net of who reported, through the inverse link",
    "standard": "the standard, on the signal's scale",
    "share_below": "expected share of due entities on the wrong side of the standard",
    "n_due": "entities to which the rule applies",
    "n_observed": "due entities with a signal",
    "n_nil": "nil returns, which are due and neither observed nor silent",
    "n_capped": "signals capped to [0, 1]",
    "y_mean": "plain mean of the transformed signals",
    "z": "like-for-like mean of the transformed signals",
    "z_var": "variance of z given the level and m",
    "silence_score": "how far reporters' records exceed the silent's, in standard errors",
    "carried_mean": "mean of the trend carried to the next period",
    "carried_var": "variance of the trend carried to the next period",
    "carried_active": "probability of being in force carried to the next period",
} | SHARED_ERROR
PERIOD = {
    "eta_mean": "compliance culture against the rulebook's expectations: posterior mean",
    "eta_sd": "compliance culture: posterior sd",
    "shock_mean": "surprise common to all rules: posterior mean",
    "shock_sd": "surprise common to all rules: posterior sd",
    "elbo": "evidence lower bound",
}
ENTITY = {
    "c_mean": "true compliance of the entity: posterior mean",
    "c_sd": "true compliance of the entity: posterior sd",
    "c_dof": "degrees of freedom of the entity's Student-t posterior",
}
STATE = {
    "state_mean": "last mean of u, the distance from the level (binary: sum of surprises)",
    "state_var": "last variance of u, before the entity's own scale",
    "state_count": "discounted number of the entity's signals (count: sum of the rates then)",
    "state_total": "discounted sum of its squared innovations (binary or count: of its signals)",
}
SINCE_FORMAT_2 = {
    "m_from": "index of the first period filtered with m; 0 unless saved in state format 1",
    "spread_doubt": "factor by which the doubt about the spread between entities widens every sd",
    "trend_doubt": "factor by which the doubt about q2 and omega2 widens phi's and delta's too",
    "error_shape": "quantiles of past forecast errors by level, as JSON; empty for Student's",
    "signed": "log link: whether a signal was negative; if not, estimates stop at 0",
}
PARAMETERS = {
    "mu": "prior mean of the trend",
    "tau2": "prior variance of the trend",
    "sigma2": "variance between signals in a period: gamma2 plus noise",
    "gamma2": "variance of true compliance between entities",
    "persistence": "share of an entity's distance from the level that lasts a period; for a "
    "binary rule or a count, the weight that its past answers keep each period",
    "sigma2_bg": "variance of signals if the rule is not in force",
    "q2": "variance of the trend's step",
    "omega2": "variance of the passing drift",
    "q2_prior": "centre of the prior on q2",
    "omega2_prior": "centre of the prior on omega2",
    "data_variance": "variance of the data, which scales the defaults",
    "nu": "degrees of freedom of entity volatility; infinite for the Gaussian model",
    "kappa": "discount of an entity's volatility record",
    "dispersion": "spread between signals over sigma2, which volatility puts above 1",
    "silence": "slope of reporting on compliance, per sd between entities",
    "strength": "binary rule or count: weight of the population in an entity's rate",
    "discount": "binary rule: discount of the population's counts",
    "converged": "whether estimation converged",
    "share_from_prior": "whether the prior decided the share gamma2 / sigma2",
    "at_boundary": "whether gamma2 or persistence cannot be told from 0",
    "notes": "what could not be estimated, one note a line",
} | SINCE_FORMAT_2
OTHERS = {
    "seasonal": "mean drift in each part of the year",
    "rho": "dependence between rules",
    "elbo_trace": "evidence lower bound after each sweep",
}
OUTPUTS = POPULATION | PERIOD | ENTITY | STATE | PARAMETERS | OTHERS
INPUTS = {"signal": "reported signal", "applies": "whether the rule applies"}

BY_RULE = ("period", "rule")
# An attribute of the panel that has one of these names takes the one beside it in a result.
SHADOWED = {name: f"input_{name}" for name in (*OUTPUTS, "time_of_year", "sweep", "quantile")}
