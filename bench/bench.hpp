// Times workloads. Each file in topics/ defines one topic, and registers it with `add_topic`.
#pragma once

#include <cmath>
#include <cstddef>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "fdprice/fdprice.hpp"

namespace fdprice::bench {

struct Measurement {
  std::string workload;
  std::size_t options = 0;
  /// The fastest of several runs, each of which prices all the options.
  double seconds = 0;
  double rms_error = 0;
  double max_error = 0;
  double node_steps = 0;
};

class Bench {
 public:
  /// If `quick`, each workload runs once, on small sizes, as a smoke test.
  Bench(bool quick, std::function<void(const Measurement&)> report)
      : quick_(quick), report_(std::move(report)) {}

  /// Returns `small` in quick mode, and otherwise `full`.
  [[nodiscard]] int choose_size(int full, int small) const { return quick_ ? small : full; }

  /// Times `run`, which fills one result for each of `reference_values`.
  void measure(const std::string& workload, const std::vector<double>& reference_values,
               const std::function<void(std::span<Result>)>& run) const;

  /// Times `price` on a problem that has one row for each of `reference_values`.
  void measure(const std::string& workload, const std::vector<double>& reference_values,
               const Problem& problem, const Options& options) const;

 private:
  bool quick_;
  std::function<void(const Measurement&)> report_;
};

/// Returns reference values where there is no closed form: the same solver at a much tighter `tol`.
std::vector<double> compute_reference_values(const Problem& problem, std::size_t rows, double tol);

/// Returns options that select one grid of the given size.
Options make_fixed_grid_options(std::vector<std::int64_t> nodes, std::int64_t steps);

using Topic = void (*)(const Bench&);

/// Registers `topic`. Call it from the initialiser of a constant in the topic's file.
bool add_topic(const char* name, Topic topic) noexcept;
const std::map<std::string, Topic>& get_topics();

}  // namespace fdprice::bench
