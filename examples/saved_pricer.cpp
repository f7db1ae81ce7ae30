// Prices a trade that Python compiled and saved, with any of its inputs changed:
//
//   saved_pricer put.json spot=101 rate=0.03,0.035,0.04
//
// It prints one line for each result of each row, with enough digits to round-trip a double.
#include <cstdio>
#include <exception>
#include <fdprice/pricer.hpp>
#include <sstream>
#include <string>
#include <vector>

namespace {

/// `setting` has the form NAME=NUMBER[,NUMBER]...
void apply_setting(const std::string& setting, fdprice::Pricer& pricer) {
  std::istringstream stream(setting);
  std::string name;
  std::getline(stream, name, '=');
  std::vector<double> numbers;
  for (std::string token; std::getline(stream, token, ',');) numbers.push_back(std::stod(token));
  if (numbers.size() == 1) {
    pricer.set(name, numbers.front());
  } else {
    pricer.set(name, numbers);
  }
}

void print_estimate(const char* name, double value, double error) {
  std::printf("%s %.17g +/- %.17g\n", name, value, error);
}

}  // namespace

int main(int count, char** arguments) try {
  if (count < 2)
    throw std::invalid_argument("usage: saved_pricer FILE [NAME=NUMBER[,NUMBER]...]...");
  fdprice::Pricer pricer = fdprice::Pricer::load(arguments[1]);
  for (int i = 2; i < count; ++i) apply_setting(arguments[i], pricer);

  for (const fdprice::Result& result : pricer.prices()) {
    print_estimate("value", result.value, result.error);
    print_estimate("delta", result.delta, result.errors.delta);
    print_estimate("gamma", result.gamma, result.errors.gamma);
    print_estimate("theta", result.theta, result.errors.theta);
    for (const std::string& greek : pricer.trade()->definition().greeks)
      print_estimate(greek.c_str(), pricer.greek(result, greek), pricer.greek_error(result, greek));
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
