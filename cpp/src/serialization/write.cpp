// Writes a compiled trade as JSON.

#include <nlohmann/json.hpp>
#include <unordered_map>

#include "core/names.hpp"
#include "core/require.hpp"
#include "expression/operations.hpp"
#include "serialization/file_format.hpp"

namespace fdprice {
namespace detail {
namespace {

using Json = nlohmann::json;

/// Writes all formulas to one list, each after its operands. Fields refer to them by index.
class Writer {
 public:
  template <class Member>
  Writer& operator()(const char* name, const Member& member) {
    Json value = write(member);
    if (!value.is_null()) (*object_)[name] = std::move(value);
    return *this;
  }

  template <class... Choices>
  void visit_variant(const std::array<const char*, sizeof...(Choices)>& names,
                     const std::variant<Choices...>& choice) {
    std::visit([&](const auto& chosen) { (*this)(names[choice.index()], chosen); }, choice);
  }

  template <class T>
  Json write(const T& value) {
    if constexpr (std::is_enum_v<T>) {
      return list_names(value)[static_cast<std::size_t>(value)];
    } else if constexpr (std::is_integral_v<T> || std::is_same_v<T, std::string>) {
      return value;
    } else if constexpr (std::ranges::range<T>) {
      Json list = Json::array();
      for (const auto& entry : value) list.push_back(write(entry));
      return list;
    } else {
      Json object = Json::object();
      Json* outer = std::exchange(object_, &object);
      visit_fields(*this, value);
      object_ = outer;
      return object;
    }
  }

  template <class T>
  Json write(const std::optional<T>& value) {
    return value ? write(*value) : Json();
  }

  /// Writes a non-finite `number` as a string, since JSON cannot represent it.
  static Json write(double number) {
    if (std::isfinite(number)) return number;
    return std::isnan(number) ? "nan" : (number > 0 ? "inf" : "-inf");
  }

  Json write(const Expression& formula) {
    const Node& node = formula.node();
    count_.count_use(formula);
    if (const auto found = formula_indexes_.find(&node); found != formula_indexes_.end())
      return found->second;
    count_.count_definition();
    formulas.push_back(write_node(node));
    return formula_indexes_[&node] = formulas.size() - 1;
  }

  Json formulas = Json::array();

 private:
  Json write_node(const Node& node) {
    require(node.operation != Operation::call,
            "a formula that calls a function, such as a Python callback, cannot be saved: give it "
            "as a table or as steps");
    require(node.operation != Operation::column,
            "a formula that borrows a column cannot be saved: make it an input");
    if (node.operation == Operation::constant) return write(node.constant);
    Json entry{{"operation", get_operation_name(node.operation)}};
    const bool table = node.operation == Operation::table;
    if (!node.operands.empty())
      entry["operands"] = write(std::span(node.operands).first(table ? 1 : node.operands.size()));
    if (!node.knots.empty()) entry["times"] = write(node.knots);
    if (!node.levels.empty()) entry["levels"] = write(node.levels);
    if (node.operation == Operation::input || (table && node.levels.empty()))
      entry["input"] = node.input;
    if (node.operation == Operation::axis || node.operation == Operation::layer_at)
      entry["axis"] = node.axis;
    if (node.operation == Operation::layer || node.operation == Operation::layer_at)
      entry["layer"] = node.layer;
    if (node.operation == Operation::steps) entry["switch_on_date"] = node.switch_on_date;
    if (table) {
      entry["xs"] = write(node.xs);
      entry["stepped"] = node.operands[1].node().operation == Operation::steps;
    }
    return entry;
  }

  Json* object_ = nullptr;
  std::unordered_map<const Node*, std::size_t> formula_indexes_;
  FormulaCount count_;
};

}  // namespace
}  // namespace detail

std::string CompiledTrade::to_json() const {
  detail::Writer writer;
  nlohmann::json file = writer.write(definition_);
  file["format"] = detail::file_format;
  file["version"] = detail::file_version;
  file["formulas"] = std::move(writer.formulas);
  std::string text = file.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
  detail::require_file_within_limits(text);  // so that whatever is saved can be loaded
  return text;
}

}  // namespace fdprice
