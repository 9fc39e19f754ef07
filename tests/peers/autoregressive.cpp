// A Poisson catch curve whose year-class strengths are autoregressive: the TMB side of autoregressive.py.
#include <TMB.hpp>
template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(counts);
  PARAMETER(intercept);
  PARAMETER(z);
  PARAMETER(log_sigma);
  PARAMETER(link);
  PARAMETER_VECTOR(u);
  Type sigma = exp(log_sigma);
  Type nll = density::SCALE(density::AR1(tanh(link)), sigma)(u);
  for (int age = 0; age < counts.size(); age++) nll -= dpois(counts(age), exp(intercept - z * age + u(age)), true);
  ADREPORT(sigma);
  return nll;
}
