#include "expression/table.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fdprice::detail {
namespace {

/// Returns the index of the first column above `x`, by a linear search from `above`.
std::size_t find_column_from(double x, std::span<const double> columns, std::size_t above) {
  while (above < columns.size() && x >= columns[above]) ++above;
  while (above > 0 && x < columns[above - 1]) --above;
  return above;
}

/// Calls `visit(i, position)` for each point of `x`.
template <class Visitor>
void for_each_position(std::span<const double> x, std::span<const double> columns, Visitor visit) {
  for (std::size_t i = 0, above = 0; i < x.size(); ++i) {
    above = find_column_from(x[i], columns, above);
    const std::size_t left = std::max<std::size_t>(above, 1) - 1;
    const std::size_t right = std::min(above, columns.size() - 1);
    const double width = columns[right] - columns[left];
    visit(i, TablePosition{left, right, left == right ? 0 : (x[i] - columns[left]) / width});
  }
}

}  // namespace

TableRow::TableRow(const Node& table, const EvaluationContext& context)
    : xs_(table.xs),
      values_(table.levels.empty() ? context.inputs + table.input : table.levels.data()) {
  const std::vector<double>& times = table.knots;
  const auto after =
      static_cast<std::size_t>(std::ranges::upper_bound(times, context.time) - times.begin());
  const std::size_t early = std::max<std::size_t>(after, 1) - 1;
  const std::size_t late = std::min(after, times.size() - 1);
  early_ = early * xs_.size();
  late_ = late * xs_.size();
  if (late > early) late_weight_ = (context.time - times[early]) / (times[late] - times[early]);
}

double TableRow::interpolate_column(std::size_t index) const {
  const double early = values_[early_ + index];
  return early + late_weight_ * (values_[late_ + index] - early);
}

std::size_t TableRow::find_column_above(double x) const {
  return std::ranges::upper_bound(xs_, x) - xs_.begin();
}

inline TableRow::Segment TableRow::get_segment(std::size_t above) const {
  if (above == 0) return {-HUGE_VAL, xs_.front(), xs_.front(), interpolate_column(0), 0};
  const double origin = xs_[above - 1];
  const double start = interpolate_column(above - 1);
  if (above == xs_.size()) return {origin, HUGE_VAL, origin, start, 0};
  return {origin, xs_[above], origin, start,
          (interpolate_column(above) - start) / (xs_[above] - origin)};
}

double TableRow::evaluate_at(double x) const {
  const Segment line = get_segment(find_column_above(x));
  return line.slope == 0 ? line.start : line.start + line.slope * (x - line.origin);
}

double TableRow::compute_slope(double x) const { return get_segment(find_column_above(x)).slope; }

void TableRow::evaluate_at(std::span<const double> x, double* result) const {
  std::size_t above = find_column_above(x.front());
  for (std::size_t i = 0; i < x.size();) {
    above = find_column_from(x[i], xs_, above);
    const Segment line = get_segment(above);
    do {
      result[i] = line.start + line.slope * (x[i] - line.origin);
      ++i;
    } while (i < x.size() && x[i] < line.highest && x[i] >= line.lowest);
  }
}

void TableRow::add_transposed(std::span<const double> x, const double* weights,
                              double* table) const {
  const auto add = [&](std::size_t index, double weight) {
    table[early_ + index] += (1 - late_weight_) * weight;
    table[late_ + index] += late_weight_ * weight;
  };
  for_each_position(x, xs_, [&](std::size_t i, const TablePosition& position) {
    add(position.left, (1 - position.fraction) * weights[i]);
    add(position.right, position.fraction * weights[i]);
  });
}

void TableCache::evaluate_at(const Node& table, const EvaluationContext& context,
                             std::span<const double> x, double* result) {
  const TableRow now(table, context);
  if (std::exchange(table_, &table) != &table) {
    positions_.resize(x.size());
    for_each_position(x, table.xs,
                      [this](std::size_t i, const TablePosition& at) { positions_[i] = at; });
    early_.values.clear();
    late_.values.clear();
  }
  const auto load_row = [&](Row& row, std::size_t offset) {
    if (!row.values.empty() && row.offset == offset) return;
    row.offset = offset;
    row.values.resize(x.size());
    std::ranges::transform(
        positions_, row.values.begin(), [v = now.values_ + offset](const TablePosition& position) {
          return v[position.left] + position.fraction * (v[position.right] - v[position.left]);
        });
  };
  if (now.late_ != now.early_ && early_.offset == now.late_) std::swap(early_, late_);
  load_row(early_, now.early_);
  if (now.late_weight_ != 0) load_row(late_, now.late_);
  const double* early = early_.values.data();
  const double* late = now.late_weight_ != 0 ? late_.values.data() : early;
  const double late_weight = now.late_weight_;
  for (std::size_t i = 0; i < x.size(); ++i)
    result[i] = early[i] + late_weight * (late[i] - early[i]);
}

}  // namespace fdprice::detail
