// Places the nodes of one axis (Tavella and Randall, 2000, chapter 5).
#pragma once

#include <optional>
#include <vector>

#include "fdprice/method.hpp"

namespace fdprice::detail {

double to_coordinate(Coordinate coordinate, double level);
double to_level(Coordinate coordinate, double x);

/// The specification of an axis's nodes. The ends and the concentration points are in the
/// coordinate; the pins are levels.
struct Layout {
  struct End {
    double x = 0;
    /// An inexact end may be moved outward to avoid warping the grid.
    bool exact = false;
    /// The level of an exact end, without the rounding error of `x`.
    double level = 0;
    /// The end of the extended domain, which measures the truncation error. Unset for a natural
    /// boundary.
    std::optional<double> extended_x{};
  };
  struct ConcentrationPoint {
    double x = 0;
    double width = 1;
  };
  struct PinnedNode {
    // Values of `min_gap`, in cells. A pin is dropped if it is closer than that to an earlier one.
    static constexpr double low_priority_gap = 0.6;    ///< a closer pin would distort the grid
    static constexpr double high_priority_gap = 0.02;  ///< the closer pin is equivalent
    static constexpr double required_gap = 1e-9;       ///< the closer pin is identical

    Pin pin{};
    double min_gap = low_priority_gap;
  };

  Coordinate coordinate = Coordinate::linear;
  End lower{};
  End upper{};
  std::vector<ConcentrationPoint> concentration_points{};
  /// In order of priority.
  std::vector<PinnedNode> pinned_nodes{};

  /// Returns the coordinate in which nodes are uniform: x itself, or the sum of asinh((x - centre)
  /// / width).
  [[nodiscard]] double to_stretched(double x) const;
  /// Returns the derivative of `to_stretched`.
  [[nodiscard]] double compute_density(double x) const;
};

/// Adds nodes beyond each end that has an `extended_x`.
void extend_nodes(const Layout& layout, std::vector<double>& nodes);

/// Distributes nodes over a layout. Every refinement includes the nodes of the coarsest grid, and
/// so its pins, so that the errors of successive grids differ only through the cell size.
class Placement {
 public:
  /// Fits the pins to a grid of `cells` cells. With `may_grow`, closely spaced pins get extra
  /// cells. Otherwise they take cells from the rest of the axis, and the count grows only if there
  /// are more pins than nodes.
  void fit_pins(const Layout& layout, int cells, bool may_grow = false);

  [[nodiscard]] int get_cell_count() const { return knots_.back().cell; }
  /// The node of the fitted grid that lies exactly on `level`, if a pin has put one there.
  [[nodiscard]] std::optional<int> find_pinned_node(double level) const;
  /// The range of the stretched coordinate, for nodes that are evenly spaced in it.
  struct EvenSpacing {
    double first = 0;
    double last = 0;
  };
  [[nodiscard]] std::optional<EvenSpacing> get_even_spacing() const {
    if (!is_uniform_) return std::nullopt;
    return EvenSpacing{knots_.front().stretched, knots_.back().stretched};
  }
  /// About the length of the shortest of the fitted cells, in the layout's coordinate.
  [[nodiscard]] double estimate_min_spacing(const Layout& layout) const;

  /// Sets `nodes` to the levels of the grid with `refinement` cells per fitted cell.
  void place_nodes(const Layout& layout, int refinement, std::vector<double>& nodes) const;

 private:
  /// A point through which the warp from node number to stretched coordinate passes.
  struct Knot {
    int cell = 0;
    double stretched = 0;
    double level = 0;
    bool exact = false;
    bool midway = false;

    [[nodiscard]] double position(int refinement) const {
      return cell * refinement + (midway ? 0.5 : 0.0);
    }
  };

  void assign_knot_nodes(int cells);
  void grade_cells(double cell);
  void compute_stretched_nodes(int refinement, std::vector<double>& stretched) const;

  std::vector<Knot> knots_;
  /// Whether the knots lie on a straight line.
  bool is_uniform_ = false;
};

}  // namespace fdprice::detail
