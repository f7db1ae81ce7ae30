// The loops over the cells of a table, for the readers and writers of files. A column of cells is
// UTF-8 text, with an array of where each cell starts in it and one of where each ends.
#include <pybind11/numpy.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "module.hpp"

namespace fdprice::bindings::cells {
namespace {

namespace py = pybind11;

using Offset = std::int32_t;  // a page of a file is a few megabytes
template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

Offset to_offset(std::size_t size) {
  if (size > std::numeric_limits<Offset>::max()) throw py::value_error("a page is too large");
  return static_cast<Offset>(size);
}

template <class T>
Array<T> to_array(const std::vector<T>& values) {
  return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

/// A view of the Python class `Cells`.
class Column {
 public:
  explicit Column(py::handle cells)
      : data_(cells.attr("data")), starts_(cells.attr("starts")), ends_(cells.attr("ends")) {
    if (ends_.size() != starts_.size()) throw py::value_error("each cell needs a start and an end");
  }

  [[nodiscard]] py::ssize_t size() const { return size_; }

  std::string_view operator[](py::ssize_t row) const {
    const Offset start = starts_.data()[row];
    return text_.substr(static_cast<std::size_t>(start),
                        static_cast<std::size_t>(ends_.data()[row] - start));
  }

 private:
  py::bytes data_;
  Array<Offset> starts_, ends_;
  std::string_view text_{data_};
  py::ssize_t size_ = starts_.size();
};

/// Splits delimited text into rows of cells, by the rules of RFC 4180 with any line ending.
class RowSplitter {
 public:
  /// If `skip_spaces`, spaces before a cell are skipped, so that a quotation mark may follow them.
  /// Unless `is_final`, the last row may continue in the next chunk of the file.
  RowSplitter(std::string_view text, char delimiter, bool skip_spaces, bool is_final)
      : text_(text), delimiter_(delimiter), skip_spaces_(skip_spaces), is_final_(is_final) {
    cells_.reserve(text.size());
  }

  /// Returns the cells' text, each cell's end offset, each row's cell count and line number, the
  /// number of bytes consumed, and the next line number.
  py::tuple split_text(std::int64_t first_line) {
    std::vector<Offset> widths;
    std::vector<std::int64_t> lines;
    std::size_t used = 0;
    std::size_t complete_cells = 0;
    std::int64_t line = line_ = first_line;
    while (position_ < text_.size() && read_row()) {
      widths.push_back(to_offset(ends_.size() - complete_cells));
      lines.push_back(line);
      complete_cells = ends_.size();
      used = position_;
      line = line_;
    }
    ends_.resize(complete_cells);
    return py::make_tuple(py::bytes(cells_), to_array(ends_), to_array(widths), to_array(lines),
                          used, line);
  }

 private:
  bool accept_char(char expected) {
    const bool found = position_ < text_.size() && text_[position_] == expected;
    position_ += found ? 1 : 0;
    return found;
  }

  /// Returns whether the row is complete.
  bool read_row() {
    do {
      while (skip_spaces_ && accept_char(' ')) {
      }
      if (accept_char('"') && !read_quoted()) return false;
      const std::size_t start = position_;
      while (position_ < text_.size() && !is_cell_end(text_[position_])) ++position_;
      cells_.append(text_, start, position_ - start);
      ends_.push_back(to_offset(cells_.size()));
    } while (accept_char(delimiter_));
    ++line_;
    accept_char('\r');
    return accept_char('\n') || position_ < text_.size() || is_final_;
  }

  [[nodiscard]] bool is_cell_end(char c) const { return c == delimiter_ || c == '\n' || c == '\r'; }

  /// Returns whether the closing quotation mark was found.
  bool read_quoted() {
    while (position_ < text_.size()) {
      const char c = text_[position_++];
      if (c == '"' && !accept_char('"')) return true;
      if (c == '\r' || (c == '\n' && text_[position_ - 2] != '\r')) ++line_;
      cells_.push_back(c);
    }
    return false;
  }

  std::string_view text_;
  char delimiter_;
  bool skip_spaces_, is_final_;
  std::size_t position_ = 0;
  std::int64_t line_ = 0;
  std::string cells_;
  std::vector<Offset> ends_;
};

struct ParsedNumber {
  double with_decimal_point = not_a_number, with_decimal_comma = not_a_number;
};

/// Parses a number in plain or scientific notation. Where a point could be a thousands separator,
/// as in 1.250, `with_decimal_comma` is the value if it is one.
ParsedNumber parse_plain_number(std::string_view text) {
  // A quotient of two integers below 2^53 is correctly rounded.
  constexpr std::size_t exact_digits = 15;
  while (text.starts_with(' ')) text.remove_prefix(1);
  while (text.ends_with(' ')) text.remove_suffix(1);
  const double sign = text.starts_with('-') ? -1 : 1;
  if (text.starts_with('-') || text.starts_with('+')) text.remove_prefix(1);

  double mantissa = 0;
  double scale = 1;
  std::size_t point = std::string_view::npos;
  std::size_t end = 0;
  for (; end < text.size(); ++end) {
    if (text[end] >= '0' && text[end] <= '9') {
      mantissa = 10 * mantissa + (text[end] - '0');
      scale *= point < end ? 10 : 1;
    } else if (text[end] == '.' && point > end) {
      point = end;
    } else {
      break;
    }
  }
  const bool has_point = point < end;
  if (end == (has_point ? 1U : 0U)) return {};
  double value = mantissa / scale;
  if (end < text.size() || end > exact_digits) {
    const std::string copy(text);
    char* stop = nullptr;
    value = PyOS_string_to_double(copy.c_str(), &stop, nullptr);  // unlike strtod, in any locale
    if (stop != copy.c_str() + copy.size()) return {};
  }
  if (!has_point) return {sign * value, sign * value};
  const bool may_be_grouped = point >= 1 && point <= 3 && end == point + 4 && text[0] != '0';
  if (may_be_grouped && end < text.size())
    return {};  // 1.250e3: rare enough to leave to the caller
  return {sign * value, may_be_grouped ? sign * mantissa : not_a_number};
}

py::tuple read_numbers(py::handle cells) {
  const Column column(cells);
  std::vector<double> with_decimal_point;
  std::vector<double> with_decimal_comma;
  for (py::ssize_t row = 0; row < column.size(); ++row) {
    const ParsedNumber parsed = parse_plain_number(column[row]);
    with_decimal_point.push_back(parsed.with_decimal_point);
    with_decimal_comma.push_back(parsed.with_decimal_comma);
  }
  return py::make_tuple(to_array(with_decimal_point), to_array(with_decimal_comma));
}

/// Writes what "%.{digits}g" does, by one multiplication. Returns null where that may not
/// round correctly: near a tie, or beyond the powers of ten that a double holds exactly.
char* format_by_scaling(char* out, double number, int digits) {
  constexpr int max_digits = 12;  // so that the product's own rounding is below 1e-3
  constexpr double max_tie_distance = 0.498;
  static constexpr auto powers = [] {
    std::array<double, 23> table{1};
    for (std::size_t i = 1; i < table.size(); ++i) table[i] = 10 * table[i - 1];
    return table;
  }();
  const double size = std::abs(number);
  if (size == 0 || digits > max_digits) return nullptr;
  const int exponent = static_cast<int>(std::floor(std::log10(size)));
  const auto shift = static_cast<std::size_t>(digits - 1 - exponent);  // huge if negative
  if (shift >= powers.size()) return nullptr;
  const double scaled = size * powers[shift];
  const double min_scaled = powers[static_cast<std::size_t>(digits - 1)];
  const std::int64_t mantissa = std::llrint(scaled);
  const auto rounded = static_cast<double>(mantissa);
  if (scaled < min_scaled || rounded >= 10 * min_scaled ||
      std::abs(scaled - rounded) > max_tie_distance) {
    return nullptr;
  }

  std::array<char, max_digits> digit_chars{};
  std::to_chars(digit_chars.data(), digit_chars.data() + digit_chars.size(), mantissa);
  const bool scientific = exponent < -4;
  const int before_point = scientific ? 1 : std::max(exponent + 1, 0);
  int count = digits;
  while (count > before_point && digit_chars[static_cast<std::size_t>(count - 1)] == '0') --count;
  if (number < 0) *out++ = '-';
  out = before_point > 0 ? std::copy_n(digit_chars.data(), before_point, out)
                         : std::fill_n(out, 1, '0');
  if (count > before_point) *out++ = '.';
  if (before_point == 0) out = std::fill_n(out, -exponent - 1, '0');
  out = std::copy_n(digit_chars.data() + before_point, count - before_point, out);
  if (!scientific) return out;
  const std::array suffix{'e', '-', static_cast<char>('0' + -exponent / 10),
                          static_cast<char>('0' + -exponent % 10)};
  return std::ranges::copy(suffix, out).out;
}

/// Returns the text and each number's end offset. A non-finite number is written as `missing`.
py::tuple write_numbers(const Array<double>& numbers, int digits, std::string_view missing) {
  constexpr std::size_t max_length = 32;
  digits = std::clamp(digits, 1, 17);
  std::vector<Offset> ends(static_cast<std::size_t>(numbers.size()));
  std::string text(ends.size() * std::max(max_length, missing.size()), ' ');
  char* out = text.data();
  for (std::size_t row = 0; row < ends.size(); ++row) {
    const double number = numbers.data()[row] == 0 ? 0 : numbers.data()[row];  // never -0
    if (!std::isfinite(number)) {
      out = std::ranges::copy(missing, out).out;
    } else if (char* const end = format_by_scaling(out, number, digits)) {
      out = end;
    } else {
      out = std::to_chars(out, out + max_length, number, std::chars_format::general, digits).ptr;
    }
    ends[row] = to_offset(static_cast<std::size_t>(out - text.data()));
  }
  return py::make_tuple(py::bytes(text.data(), out - text.data()), to_array(ends));
}

/// The first row of each distinct text, and for each row the index of its text among those.
py::tuple find_distinct_cells(py::handle cells) {
  const Column column(cells);
  std::unordered_map<std::string_view, Offset> seen;
  std::vector<Offset> first_rows;
  std::vector<Offset> distinct_indexes;
  for (py::ssize_t row = 0; row < column.size(); ++row) {
    const auto [entry, is_new] = seen.try_emplace(column[row], to_offset(first_rows.size()));
    if (is_new) first_rows.push_back(static_cast<Offset>(row));
    distinct_indexes.push_back(entry->second);
  }
  return py::make_tuple(to_array(first_rows), to_array(distinct_indexes));
}

/// Whether each cell holds any of the bytes in `set`.
Array<bool> find_cells_containing(py::handle cells, std::string_view set) {
  const Column column(cells);
  std::array<bool, 256> is_in_set{};
  for (const char c : set) is_in_set[static_cast<unsigned char>(c)] = true;
  Array<bool> found(column.size());
  bool* const results = found.mutable_data();
  for (py::ssize_t row = 0; row < column.size(); ++row) {
    results[row] = std::ranges::any_of(
        column[row], [&](char c) { return is_in_set[static_cast<unsigned char>(c)]; });
  }
  return found;
}

/// Row by row, each column's cell and then that column's separator.
py::bytes join_cells(const py::list& cells, const py::list& after) {
  std::vector<Column> columns;
  std::vector<std::string> separators;
  for (std::size_t i = 0; i < cells.size(); ++i) {
    columns.emplace_back(py::object(cells[i]));
    separators.push_back(after[i].cast<std::string>());
    if (columns[i].size() != columns[0].size()) throw py::value_error("columns differ in length");
  }
  const py::ssize_t rows = columns.empty() ? 0 : columns[0].size();
  std::size_t size = 0;
  for (std::size_t i = 0; i < columns.size(); ++i) {
    for (py::ssize_t row = 0; row < rows; ++row)
      size += columns[i][row].size() + separators[i].size();
  }
  py::bytes text(nullptr, size);
  char* out = PyBytes_AsString(text.ptr());
  for (py::ssize_t row = 0; row < rows; ++row) {
    for (std::size_t i = 0; i < columns.size(); ++i) {
      out = std::ranges::copy(columns[i][row], out).out;
      for (const char c : separators[i]) *out++ = c;
    }
  }
  return text;
}

py::tuple split_rows(std::string_view text, char delimiter, bool skip_spaces, bool is_final,
                     std::int64_t line) {
  return RowSplitter(text, delimiter, skip_spaces, is_final).split_text(line);
}

}  // namespace
}  // namespace fdprice::bindings::cells

void fdprice::bindings::bind_table_cells(pybind11::module_& module) {
  module.def("split_rows", &cells::split_rows);
  module.def("read_numbers", &cells::read_numbers);
  module.def("write_numbers", &cells::write_numbers);
  module.def("find_distinct_cells", &cells::find_distinct_cells);
  module.def("find_cells_containing", &cells::find_cells_containing);
  module.def("join_cells", &cells::join_cells);
}
