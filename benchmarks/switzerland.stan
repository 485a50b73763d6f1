// The model of examples/switzerland.epi, written as the Stan User's Guide advises for an ODE.
functions {
  vector seir(real t, vector y, real N, real beta, real gamma, real a, real eta, real nu, real xi) {
    real infection = beta * (eta + (1 - eta) * inv_logit(-xi * (t - 42 - nu))) * y[1] * y[3] / N;
    return [-infection, infection - a * y[2], a * y[2] - gamma * y[3], gamma * y[3]]';
  }
}
data {
  int<lower=2> days;
  array[days] real ts;
  array[days - 1] int cases;
  int survey, positive, tested;
  real N;
}
parameters {
  real<lower=0> beta, gamma, a, i0, e0, phi, nu;
  real<lower=0, upper=1> p, eta;
  real<lower=0.5, upper=1.5> xi;
}
model {
  array[days] vector[4] y = ode_rk45(seir, [N - i0 - e0, e0, i0, 0]', 0, ts, N, beta, gamma, a, eta, nu, xi);
  vector[days] begun = to_vector(y[:, 3]) + to_vector(y[:, 4]);
  beta ~ normal(2, 1);
  gamma ~ normal(0.4, 0.5);
  a ~ normal(0.4, 0.5);
  i0 ~ normal(0, 10);
  e0 ~ normal(0, 10);
  phi ~ exponential(5);
  nu ~ exponential(0.2);
  p ~ beta(1, 2);
  eta ~ beta(2.5, 4);
  cases ~ neg_binomial_2(p * (begun[2:] - begun[:days - 1]), 1 / phi);
  positive ~ binomial(tested, y[survey, 4] / N);
}
