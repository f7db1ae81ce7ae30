#include "stepping/interleaved/interleaved_array.hpp"

#include <numeric>
#include <random>
#include <vector>

#include "check.hpp"

namespace fdprice::testing {
namespace {

TEST_CASE("test_line_queue_matches_individual_copies") {
  using detail::Index;
  constexpr Index rows = 24;
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed): for reproducibility
  const auto random_index = [&](Index end) { return static_cast<Index>(random() % end); };
  std::vector<double> source(1000);
  std::iota(source.begin(), source.end(), 1.0);
  for (int trial = 0; trial < 400; ++trial) {
    const Index width = trial % 2 == 0 ? 4 : 8;
    std::vector<double> expected(2 * rows * width);
    std::vector<double> actual(expected.size());
    detail::LineQueue queue;
    for (Index line = 0; line < 2 * width; ++line) {
      const bool reversed = (trial % 4 < 2) != (random_index(20) == 0);
      const Index first = random_index(6);
      const Index size = random_index(10) == 0 ? random_index(4) : rows - first - random_index(6);
      const Index row = line / width * rows + first + (reversed && size > 0 ? size - 1 : 0);
      const detail::LaneWindow window{0, size, row * width + line % width,
                                      reversed ? -width : width};
      const double* values = &source[random_index(900)];
      window.get_span(expected.data()).assign(values);
      queue.add({values, size, window.offset, window.stride}, actual.data());
    }
    queue.flush();
    REQUIRE(actual == expected);
  }
}

}  // namespace
}  // namespace fdprice::testing
