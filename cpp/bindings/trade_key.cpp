// Splits a single trade into the key and the inputs of the compiled trade cache.
#include <algorithm>
#include <span>
#include <vector>

#include "converter.hpp"
#include "module.hpp"

namespace fdprice::bindings {
namespace {

// A longer tuple would make the cached trade costly to store.
constexpr py::ssize_t max_tuple_size = 400;

/// Whether `value` is None, a bool, an int, a string or a short tuple of floats.
bool is_key_constant(PyObject* value) {
  if (!PyTuple_CheckExact(value)) {
    return value == Py_None || PyBool_Check(value) || PyUnicode_CheckExact(value) ||
           PyLong_CheckExact(value);
  }
  const auto entries = py::reinterpret_borrow<py::tuple>(value);
  if (std::ssize(entries) > max_tuple_size) return false;
  const std::span items(PySequence_Fast_ITEMS(entries.ptr()), entries.size());
  return std::ranges::all_of(items, [](PyObject* item) { return PyFloat_CheckExact(item); });
}

py::tuple to_tuple(const std::vector<PyObject*>& objects) {
  py::tuple tuple(objects.size());
  for (py::ssize_t i = 0; i < std::ssize(objects); ++i)
    PyTuple_SetItem(tuple.ptr(), i, Py_NewRef(objects[i]));
  return tuple;
}

/// Holds borrowed references, and runs no Python code that could invalidate them.
class TradeSplitter {
 public:
  TradeSplitter() {
    constexpr std::size_t typical_size = 48;
    key_.reserve(typical_size);
    inputs_.reserve(typical_size);
  }

  /// Adds the type and the attributes of `record`, and recursively those of its `option`. Returns
  /// false if `record` is not a `record_base`, or if an attribute is neither a float nor a key
  /// constant.
  bool add_record(PyObject* record, PyTypeObject* record_base) {
    if (!PyObject_TypeCheck(record, record_base)) return false;
    key_.push_back(py::type::handle_of(record).ptr());
    const py::object attributes = get_attribute<"__dict__">(record);
    PyObject* name = nullptr;
    PyObject* value = nullptr;
    for (py::ssize_t position = 0; PyDict_Next(attributes.ptr(), &position, &name, &value) != 0;) {
      key_.push_back(name);
      if (add_value(value)) continue;
      if (PyUnicode_EqualToUTF8(name, "option") == 0 || !add_record(value, record_base))
        return false;
    }
    return true;
  }

  /// Adds a float to the inputs, with `...` for it in the key, or a constant to the key.
  bool add_value(PyObject* value) {
    const bool is_input = PyFloat_CheckExact(value);
    if (!is_input && !is_key_constant(value)) return false;
    key_.push_back(is_input ? Py_Ellipsis : value);
    if (is_input) inputs_.push_back(value);
    return true;
  }

  [[nodiscard]] py::tuple to_key_and_inputs() const {
    return py::make_tuple(to_tuple(key_), to_tuple(inputs_));
  }

 private:
  std::vector<PyObject*> key_, inputs_;
};

py::object split_trade(py::handle contract, py::handle model, py::handle tol,
                       const py::type& record_class) {
  auto* const base = reinterpret_cast<PyTypeObject*>(record_class.ptr());
  TradeSplitter splitter;
  if (splitter.add_record(contract.ptr(), base) && splitter.add_record(model.ptr(), base) &&
      splitter.add_value(tol.ptr())) {
    return splitter.to_key_and_inputs();
  }
  return py::none();
}

}  // namespace

void bind_trade_key(py::module_& module) { module.def("split_trade", &split_trade); }

}  // namespace fdprice::bindings
