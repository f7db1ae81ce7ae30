// Reads a compiled trade from untrusted JSON.

#include <nlohmann/json.hpp>
#include <utility>

#include "core/names.hpp"
#include "core/require.hpp"
#include "expression/operations.hpp"
#include "serialization/file_format.hpp"

namespace fdprice {
namespace detail {
namespace {

using Json = nlohmann::json;

// The maximum number of characters of a field name that an error message quotes.
constexpr std::size_t max_quoted_length = 60;

/// Without this check, a few bytes of `shape` could request the results of a billion rows.
void require_columns_for_rows(const TradeDefinition& trade) {
  const auto exceeds_one = [](std::size_t length) { return length > 1; };
  require(!trade.columns.empty() || std::ranges::none_of(trade.shape, exceeds_one),
          "in the pricer's file, columns must not be empty, since shape is that of a batch");
}

/// Reports every format error as std::invalid_argument, with the path of the field.
class Reader {
 public:
  template <class Member>
  Reader& operator()(const char* name, Member& member) {
    static const Json null_value;
    const auto found = object_->find(name);
    if (found != object_->end()) visited_fields_.emplace_back(name);
    const std::size_t length = path_.size();
    if (length > 0) path_ += '.';
    path_ += name;
    read(found != object_->end() ? *found : null_value, member);
    path_.resize(length);
    return *this;
  }

  template <std::size_t Index = 0, class... Choices>
  void visit_variant(const std::array<const char*, sizeof...(Choices)>& names,
                     std::variant<Choices...>& choice) {
    if constexpr (Index == sizeof...(Choices)) {
      require_field(false, "an event with an action");
    } else if (object_->contains(names[Index])) {
      (*this)(names[Index], choice.template emplace<Index>());
    } else {
      visit_variant<Index + 1>(names, choice);
    }
  }

  TradeDefinition read_file(const Json& file) {
    require_field(file.is_object() && file.contains("format") && file["format"] == file_format,
                  "a saved pricer");
    TradeDefinition definition;
    read_object(file, [&] {
      visited_fields_ = {"format", "formulas"};
      const auto version = read_field<int>("version");
      require(version >= 1, "the pricer's file has version 0, but the first version is 1");
      require(version <= file_version, "the pricer's file has version ", version,
              ", but this fdprice reads versions up to ", file_version, ": upgrade it");
      read_formulas(file);
      visit_fields(*this, definition);
    });
    require_columns_for_rows(definition);
    return definition;
  }

 private:
  template <class... Parts>
  void require_field(bool condition, const Parts&... expected) const {
    require(condition, path_.empty() ? "the file" : "in the pricer's file, ", path_, " must be ",
            expected...);
  }

  /// Throws on a field that `read_fields` does not visit, which may be a misspelt optional field.
  template <class ReadFields>
  void read_object(const Json& json, ReadFields read_fields) {
    require_field(json.is_object(), "an object");
    const Json* outer = std::exchange(object_, &json);
    std::vector<std::string_view> outer_fields = std::exchange(visited_fields_, {});
    read_fields();
    for (auto entry = json.begin(); entry != json.end(); ++entry) {
      if (std::ranges::find(visited_fields_, entry.key()) != visited_fields_.end()) continue;
      throw_invalid_argument("the pricer's file has the unknown field ", path_,
                             path_.empty() ? "" : ".", entry.key().substr(0, max_quoted_length));
    }
    object_ = outer;
    visited_fields_ = std::move(outer_fields);
  }

  void read_formulas(const Json& file) {
    path_ = "formulas";
    require_field(file.contains("formulas") && file["formulas"].is_array(), "a list");
    for (const Json& entry : file["formulas"]) {
      count_.count_definition();
      path_ = "formulas[" + std::to_string(formulas_.size()) + "]";
      if (entry.is_object()) {
        read_object(entry, [&] { formulas_.push_back(read_operation()); });
      } else {
        formulas_.emplace_back(read_number(entry));
      }
    }
    path_.clear();
  }

  template <class T>
  T read_field(const char* name) {
    T value{};
    (*this)(name, value);
    return value;
  }

  [[nodiscard]] double read_number(const Json& json) const {
    if (json.is_number()) return json.get<double>();
    require_field(json == "inf" || json == "-inf" || json == "nan", "a number");
    return json == "nan" ? std::numeric_limits<double>::quiet_NaN()
                         : (json == "inf" ? HUGE_VAL : -HUGE_VAL);
  }

  void read(const Json& json, Expression& formula) {
    require_field(json.is_number_unsigned() && json.get<std::uint64_t>() < formulas_.size(),
                  "the index of an earlier formula");
    formula = formulas_[json.get<std::size_t>()];
    count_.count_use(formula);
  }

  template <class T>
  void read(const Json& json, std::optional<T>& value) {
    if (json.is_null()) return value.reset();
    read(json, value.emplace());
  }

  template <class T>
  void read(const Json& json, T& value) {
    if constexpr (std::is_same_v<T, double>) {
      value = read_number(json);
    } else if constexpr (std::is_same_v<T, bool>) {
      require_field(json.is_boolean(), "true or false");
      value = json.get<bool>();
    } else if constexpr (std::is_same_v<T, std::string>) {
      require_field(json.is_string(), "text");
      value = json.get<std::string>();
    } else if constexpr (std::is_enum_v<T>) {
      const auto known = list_names(value);
      const auto found = std::ranges::find(known, json.is_string() ? json.get<std::string>() : "");
      require_field(found != known.end(), "a name that fdprice knows");
      value = static_cast<T>(found - known.begin());
    } else if constexpr (std::is_integral_v<T>) {
      require_field(json.is_number_unsigned() && std::in_range<T>(json.get<std::uint64_t>()),
                    "a whole number in range");
      value = json.get<T>();
    } else if constexpr (std::ranges::range<T>) {
      require_field(json.is_array(), "a list");
      if constexpr (requires { value.emplace_back(); }) {
        // Validate each entry before allocating the next, so that a long invalid list uses no
        // memory.
        for (const Json& entry : json) read(entry, value.emplace_back());
      } else {
        require_field(json.size() == value.size(), "a list of length ", value.size());
        for (std::size_t i = 0; i < value.size(); ++i) read(json[i], value[i]);
      }
    } else {
      read_object(json, [&] { visit_fields(*this, value); });
    }
  }

  Expression read_operation() {
    using Numbers = std::vector<double>;
    const auto operation = find_operation(read_field<std::string>("operation"));
    require_field(operation.has_value(), "an operation that fdprice knows");
    auto operands = read_field<std::optional<std::vector<Expression>>>("operands")
                        .value_or(std::vector<Expression>{});
    const auto only_operand = [&] {
      require_field(operands.size() == 1, "an operation with one operand");
      return operands.front();
    };
    const auto levels = read_field<std::optional<Numbers>>("levels");
    switch (operation.value_or(Operation::constant)) {
      case Operation::input: return Expression::input(read_field<int>("input"));
      case Operation::axis: return Expression::axis(read_field<int>("axis"));
      case Operation::layer: return Expression::layer(read_field<int>("layer"));
      case Operation::layer_at:
        return Expression::layer_at(read_field<int>("layer"), read_field<int>("axis"),
                                    only_operand());
      case Operation::steps:
        return levels ? Expression::steps(read_field<Numbers>("times"), *levels,
                                          read_field<bool>("switch_on_date"))
                      : Expression::piecewise(read_field<Numbers>("times"), operands,
                                              read_field<bool>("switch_on_date"));
      case Operation::table:
        return levels ? Expression::table(only_operand(), read_field<Numbers>("xs"),
                                          read_field<Numbers>("times"), *levels,
                                          read_field<bool>("stepped"))
                      : Expression::table_of_inputs(
                            only_operand(), read_field<Numbers>("xs"), read_field<Numbers>("times"),
                            read_field<int>("input"), read_field<bool>("stepped"));
      default: return apply_operation(operation.value_or(Operation::constant), std::move(operands));
    }
  }

  const Json* object_ = nullptr;
  /// The fields of `object_` that have been read.
  std::vector<std::string_view> visited_fields_;
  std::string path_;
  std::vector<Expression> formulas_;
  FormulaCount count_;
};

Json parse_json(std::string_view text) {
  require_file_within_limits(text);
  require(!text.starts_with("\xFF\xFE") && !text.starts_with("\xFE\xFF") &&
              text.substr(0, 4).find('\0') == std::string_view::npos,
          "the pricer's file must be in UTF-8, but seems to be in UTF-16 or UTF-32");
  try {
    return Json::parse(text);
  } catch (const Json::parse_error& error) {
    throw_invalid_argument("the pricer's file is cut short, or is not JSON: see byte ", error.byte);
  } catch (const Json::exception&) {
    throw_invalid_argument("the pricer's file holds a number that is out of range");
  }
}

}  // namespace
}  // namespace detail

std::shared_ptr<const CompiledTrade> CompiledTrade::from_json(std::string_view text,
                                                              const Resources& resources) {
  TradeDefinition definition = detail::Reader().read_file(detail::parse_json(text));
  return std::make_shared<const CompiledTrade>(std::move(definition), resources);
}

}  // namespace fdprice
