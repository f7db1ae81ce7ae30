// The size limits of a pricer's file, which bound the memory that a malformed one can use.

#include "core/require.hpp"
#include "serialization/file_format.hpp"

namespace fdprice::detail {
namespace {

// A valid file has a nesting depth of about twelve.
constexpr int max_file_depth = 32;
// Each parsed value takes 16 bytes. A batch of a million options has about five million.
constexpr std::size_t max_file_values = 16'000'000;
// Each array, object or string, including keys, takes about a hundred bytes more.
constexpr std::size_t max_file_structures = 4'000'000;

}  // namespace

void require_file_within_limits(std::string_view text) {
  require(text.size() <= max_file_bytes, "the pricer's file is too large: it has more than ",
          max_file_bytes, " bytes");
  std::ptrdiff_t depth = 0;
  std::size_t values = 0;
  std::size_t structures = 0;
  bool quoted = false;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char c = text[i];
    if (c == '"') quoted = !quoted;
    if (c == '\\') ++i;
    if (quoted) continue;
    const bool opens = c == '[' || c == '{';
    if (opens)
      require(++depth <= max_file_depth, "the pricer's file is nested too deep: it has more than ",
              max_file_depth, " levels");
    if (c == ']' || c == '}') --depth;
    if (c == ',') ++values;
    if (opens || c == '"') ++structures;
  }
  require(values <= max_file_values, "the pricer's file is too large: it has more than ",
          max_file_values, " values");
  require(structures <= max_file_structures, "the pricer's file is too large: it has more than ",
          max_file_structures, " lists, objects and names");
}

}  // namespace fdprice::detail
