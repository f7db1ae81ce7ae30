// Malformed files are rejected. `make sanitize` runs these tests under the sanitizers.
#include <cstdlib>
#include <random>

#include "allocations.hpp"
#include "check.hpp"
#include "saved.hpp"

namespace fdprice::testing {
namespace {

std::string edit_saved_call(std::string_view old, std::string_view replacement) {
  std::string text = read_saved_pricer("call");
  const std::size_t index = text.find(old);
  REQUIRE(index != std::string::npos);
  return text.replace(index, old.size(), replacement);
}

std::string repeat_text(std::string_view piece, std::size_t count) {
  std::string text(piece);
  while (text.size() < piece.size() * count) text += text;
  return text.substr(0, piece.size() * count);
}

void load_text(const std::string& text) { CompiledTrade::from_json(text); }

TEST_CASE("test_loader_reports_truncated_file") {
  const std::string text = read_saved_pricer("call");
  for (std::size_t length = 0; length < text.rfind('}'); length += 37)
    CHECK_INVALID_ARGUMENT("cut short", load_text(text.substr(0, length)));
}

TEST_CASE("test_loader_reports_cause_of_malformed_file") {
  CHECK_INVALID_ARGUMENT("must be a saved pricer", load_text("{}"));
  CHECK_INVALID_ARGUMENT("has version 3",
                         load_text(edit_saved_call(R"("version":1)", R"("version":3)")));
  CHECK_INVALID_ARGUMENT("too deep", load_text(repeat_text("[", 100'000)));
  CHECK_INVALID_ARGUMENT("too large", load_text("[" + repeat_text("{},", 4'000'000) + "{}]"));
  CHECK_INVALID_ARGUMENT("out of range",
                         load_text(edit_saved_call(R"("values":[)", R"("values":[1e999,)")));
  CHECK_INVALID_ARGUMENT("unknown field parts.problem.terms.layers.lower_wal",
                         load_text(edit_saved_call(R"("bounds":)", R"("lower_wal":{},"bounds":)")));
  CHECK_INVALID_ARGUMENT("columns must not be empty",
                         load_text(edit_saved_call(R"("shape":[])", R"("shape":[900000000])")));
}

TEST_CASE("test_loader_rejects_out_of_range_index") {
  CHECK_INVALID_ARGUMENT("earlier formula",
                         load_text(edit_saved_call(R"("operands":[)", R"("operands":[9999,)")));
  CHECK_INVALID_ARGUMENT("unknown layer",
                         load_text(edit_saved_call(R"("layer":0)", R"("layer":1)")));
  CHECK_INVALID_ARGUMENT("axis", load_text(edit_saved_call(R"("axis":0)", R"("axis":3)")));
  CHECK_INVALID_ARGUMENT("input 99",
                         load_text(edit_saved_call(R"({"input":0,"op)", R"({"input":99,"op)")));
  CHECK_INVALID_ARGUMENT("do not exist",
                         load_text(edit_saved_call(R"("first":0)", R"("first":2147483647)")));
}

TEST_CASE("test_loader_rejects_exponentially_large_formula") {
  std::string doublings = R"("formulas":[{"operation":"time"},)";
  for (int i = 0; i < 100; ++i) {
    const std::string last = std::to_string(i);
    doublings.append(R"({"operation":"add","operands":[)").append(last).append(",").append(last);
    doublings.append("]},");
  }
  CHECK_INVALID_ARGUMENT("100,000 long", load_text(edit_saved_call(R"("formulas":[)", doublings)));
}

TEST_CASE("test_jumps_reject_overflowing_domain") {
  Pricer pricer = Pricer::load(get_saved_pricer_path("merton"));
  CHECK_THROWS_AS(pricer.set("intensity", 2e9).price(), std::invalid_argument);
  const Merton huge_vol{{100, 0.03, 1000}, 0.5, -0.1, 0.15};
  CHECK_THROWS_AS(price(problem(Vanilla{put, 100, 1}, huge_vol)), std::invalid_argument);
  const Merton huge_jumps{{100, 0.03, 0.2}, 0.5, -0.1, 1e19};
  CHECK_INVALID_ARGUMENT("scale is too large", price(problem(Vanilla{put, 100, 1}, huge_jumps)));
}

/// Changes JSON a value at a time, so that most mutants still parse and reach the solver.
class Mutator {
 public:
  explicit Mutator(unsigned seed) : random_(seed) {}

  std::string make_mutant(std::string text, const std::string& donor) {
    for (std::size_t remaining = 1 + random_index(4) / 3 * random_index(4); remaining > 0;
         --remaining)
      mutate(text, donor);
    return text;
  }

 private:
  /// The position of a value in a JSON text.
  struct TextRange {
    std::size_t start = 0;
    std::size_t length = 0;
  };

  std::size_t random_index(std::size_t bound) { return random_() % bound; }

  /// Returns the value that starts after the first colon, comma or bracket at or after `from`.
  static TextRange find_value_after(const std::string& text, std::size_t from) {
    std::size_t start = std::min(text.find_first_of(":,[", from), text.size() - 1) + 1;
    std::size_t end = start;
    for (int depth = 0; end < text.size(); ++end) {
      const char c = text[end];
      if (depth == 0 && (c == ',' || c == ']' || c == '}')) break;
      if (depth == 0 && c == ':') start = end + 1;
      if (c == '[' || c == '{') ++depth;
      if (c == ']' || c == '}') --depth;
    }
    return {start, end - start};
  }

  /// Returns a value that `donor` has under the last key before `range` in `text`.
  std::string find_donor_value(const std::string& text, TextRange range, const std::string& donor) {
    const std::size_t colon = text.rfind("\":", range.start);
    if (colon == std::string::npos) return "null";
    const std::size_t quote = std::min(text.rfind('"', colon - 1), colon);
    const std::string key = text.substr(quote, colon + 2 - quote);
    const std::size_t found =
        std::min(donor.find(key, random_index(donor.size())), donor.rfind(key));
    const auto [start, length] = find_value_after(donor, found);
    return donor.substr(start, length);
  }

  void mutate(std::string& text, const std::string& donor) {
    static constexpr std::array edge_cases{
        "0",   "-1",    "0.5",    "-0.5",       "1e-9",       "1e-300",   "400",
        "1e9", "1e300", "-1e300", "2147483647", "4294967296", "1e19",     "null",
        "[]",  "{}",    "true",   "false",      R"("nan")",   R"("inf")", R"("-inf")"};
    const TextRange range = find_value_after(text, random_index(text.size()));
    const auto replace_value = [&](const std::string& value) {
      text.replace(range.start, range.length, value);
    };
    switch (random_index(12)) {
      case 0: text[random_index(text.size())] = static_cast<char>(random_index(256)); break;
      case 1: text.erase(range.start, range.length + 1); break;
      case 2: text.insert(range.start, text.substr(range.start, range.length) + ","); break;
      case 3:
      case 4:
      case 5: replace_value(find_donor_value(text, range, donor)); break;
      case 6: replace_value(std::to_string(random_index(4))); break;
      case 7:
      case 8: replace_value(std::to_string(random_index(40))); break;
      default: replace_value(edge_cases[random_index(edge_cases.size())]);
    }
  }

  std::mt19937 random_;
};

/// Returns whether `text` was accepted. A valid file may request unbounded work, so the poll
/// cancels it.
bool try_pricing(const std::string& text) {
  struct Cancelled : std::exception {};
  const auto stop = [] { throw Cancelled{}; };
  try {
    Pricer pricer(CompiledTrade::from_json(text, {.poll = stop}));
    pricer.poll = stop;
    for (const Result& result : pricer.prices())
      CHECK((std::isfinite(result.value) || !result.converged));
    return true;
  } catch (const Cancelled&) {
    return true;
  } catch (const std::invalid_argument&) {
    return false;
  } catch (const std::runtime_error&) {  // as from an iteration that does not converge
    return false;
  }
}

unsigned read_environment_integer(const char* name, unsigned default_value) {
  const char* text = std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
  return text == nullptr ? default_value : static_cast<unsigned>(std::stoul(text));
}

// For a longer run set FDPRICE_MUTANTS, and FDPRICE_FIRST_MUTANT to start from another seed.
TEST_CASE("test_loader_rejects_or_prices_mutated_file_in_bounded_memory") {
  constexpr std::size_t max_bytes = 256U << 20U;
  std::vector<std::string> texts;
  for (const std::string& name : list_saved_pricers()) texts.push_back(read_saved_pricer(name));
  const unsigned first = read_environment_integer("FDPRICE_FIRST_MUTANT", 0);
  const unsigned count = read_environment_integer("FDPRICE_MUTANTS", 2000);
  unsigned priced = 0;
  for (unsigned seed = first; seed < first + count; ++seed) {
    CAPTURE(seed);
    const std::string text = Mutator(seed).make_mutant(texts[seed % texts.size()],
                                                       texts[seed / texts.size() % texts.size()]);
    if (count == 1) MESSAGE(text);
    const auto overrides = [&] { priced += try_pricing(text) ? 1 : 0; };
    CHECK(measure_allocations(overrides).largest <= max_bytes);
  }
  CHECK(priced >= count / 10);
}

}  // namespace
}  // namespace fdprice::testing
