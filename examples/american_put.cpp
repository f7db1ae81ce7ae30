#include <fdprice/fdprice.hpp>
#include <iostream>

int main() {
  using namespace fdprice;
  const Vanilla option{.kind = put, .strike = 100, .expiry = 1, .exercise = Exercise::american};
  const BlackScholes stock{.spot = 100, .rate = 0.03, .vol = 0.15};
  const Result result = price(problem(option, stock), {.tol = 1e-5});
  std::cout << result.value << " +/- " << result.error << ", delta " << result.delta << '\n';
}
