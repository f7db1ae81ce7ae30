#include "bench.hpp"

#include <algorithm>
#include <chrono>
#include <thread>

namespace fdprice::bench {
namespace {

// A workload is repeated for at least this long and this often, so that some run is undisturbed.
constexpr double min_seconds = 0.4;
constexpr int min_run_count = 3;

std::map<std::string, Topic>& get_registry() {
  static std::map<std::string, Topic> added;
  return added;
}

}  // namespace

void Bench::measure(const std::string& workload, const std::vector<double>& reference_values,
                    const std::function<void(std::span<Result>)>& run) const {
  Measurement measured{
      .workload = workload, .options = reference_values.size(), .seconds = HUGE_VAL};
  std::vector<Result> results(reference_values.size());
  double total_seconds = 0;
  for (int runs = 0; quick_ ? runs == 0 : runs < min_run_count || total_seconds < min_seconds;
       ++runs) {
    const auto start = std::chrono::steady_clock::now();
    run(results);
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    measured.seconds = std::min(measured.seconds, elapsed.count());
    total_seconds += elapsed.count();
  }

  double squares = 0;
  for (std::size_t row = 0; row < reference_values.size(); ++row) {
    const double error = std::abs(results[row].value - reference_values[row]);
    squares += error * error;
    measured.max_error = std::max(error, measured.max_error);
    measured.node_steps += static_cast<double>(results[row].node_steps);
  }
  measured.rms_error = std::sqrt(squares / static_cast<double>(reference_values.size()));
  report_(measured);
}

void Bench::measure(const std::string& workload, const std::vector<double>& reference_values,
                    const Problem& problem, const Options& options) const {
  Workspace workspace;
  Options with_workspace = options;
  with_workspace.workspace = &workspace;
  measure(workload, reference_values,
          [&](std::span<Result> results) { price(problem, results, with_workspace); });
}

std::vector<double> compute_reference_values(const Problem& problem, std::size_t rows, double tol) {
  const int cores = std::max(static_cast<int>(std::thread::hardware_concurrency()), 1);
  std::vector<double> values(rows);
  price(problem, rows, [&](std::size_t row, const Result& result) { values[row] = result.value; },
        {.tol = tol, .threads = cores});
  return values;
}

Options make_fixed_grid_options(std::vector<std::int64_t> nodes, std::int64_t steps) {
  return {.method = {.nodes = std::move(nodes), .steps = steps}};
}

bool add_topic(const char* name, Topic topic) noexcept {
  return get_registry().emplace(name, topic).second;
}

const std::map<std::string, Topic>& get_topics() { return get_registry(); }

}  // namespace fdprice::bench
