// The saved pricers of tests/pricers, which tests/python/saved_trades.py describes.
#pragma once

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <string>
#include <vector>

#include "fdprice/pricer.hpp"

namespace fdprice::testing {

inline std::filesystem::path get_saved_pricer_path(const std::string& name) {
  return std::filesystem::path(FDPRICE_SAVED_PRICERS) / (name + ".json");
}

inline std::string read_saved_pricer(const std::string& name) {
  std::ifstream file(get_saved_pricer_path(name), std::ios::binary);
  return {std::istreambuf_iterator<char>(file), {}};
}

inline std::vector<std::string> list_saved_pricers() {
  std::vector<std::string> names;
  for (const auto& entry : std::filesystem::directory_iterator(FDPRICE_SAVED_PRICERS))
    names.push_back(entry.path().stem().string());
  std::ranges::sort(names);
  return names;
}

}  // namespace fdprice::testing
