// Saved files and error messages do not depend on the locale of the host program.
#include <locale>

#include "check.hpp"
#include "saved.hpp"

namespace fdprice::testing {
namespace {

/// Formats 1234.5 as "1.234,5".
class DecimalComma : public std::numpunct<char> {
 protected:
  [[nodiscard]] char do_decimal_point() const override { return ','; }
  [[nodiscard]] char do_thousands_sep() const override { return '.'; }
  [[nodiscard]] std::string do_grouping() const override { return "\3"; }
};

/// Installs `DecimalComma` in the global locale for the lifetime of this object.
class DecimalCommaScope {
 public:
  DecimalCommaScope() = default;
  DecimalCommaScope(const DecimalCommaScope&) = delete;
  DecimalCommaScope& operator=(const DecimalCommaScope&) = delete;
  ~DecimalCommaScope() { std::locale::global(previous_); }

 private:
  std::locale previous_ = std::locale::global(std::locale(std::locale(), new DecimalComma));
};

TEST_CASE("test_json_round_trip_is_independent_of_locale") {
  const std::string expected = CompiledTrade::from_json(read_saved_pricer("call"))->to_json();
  const DecimalCommaScope context;
  CHECK(CompiledTrade::from_json(expected)->to_json() == expected);
}

TEST_CASE("test_error_messages_are_independent_of_locale") {
  const DecimalCommaScope context;
  const Vanilla option{put, 100, 1};
  CHECK_INVALID_ARGUMENT("but is -1234.5", problem(option, BlackScholes{-1234.5, 0, 0.2}));
  CHECK_INVALID_ARGUMENT("but is -1234.5",
                         Pricer::load(get_saved_pricer_path("call")).set("spot", -1234.5).price());
}

}  // namespace
}  // namespace fdprice::testing
