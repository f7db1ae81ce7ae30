// fdprice-bench: the command line, and the table or JSON that it prints.
#include <algorithm>
#include <array>
#include <charconv>
#include <cstdio>
#include <exception>
#include <iomanip>
#include <iostream>
#include <stdexcept>
#include <utility>

#include "bench.hpp"

namespace fdprice::bench {
namespace {

constexpr int thorough_passes = 5;

struct Arguments {
  bool help = false;
  bool json = false;
  bool quick = false;
  bool thorough = false;
  std::vector<std::string> topics;
};

std::string join_topic_names() {
  std::string names;
  for (const auto& [name, topic] : get_topics()) names += (names.empty() ? "" : ", ") + name;
  return names;
}

Arguments parse_arguments(std::span<char*> tokens) {
  Arguments arguments;
  for (const std::string token : tokens) {
    if (token == "--help" || token == "-h") {
      arguments.help = true;
    } else if (token == "--json") {
      arguments.json = true;
    } else if (token == "--quick") {
      arguments.quick = true;
    } else if (token == "--thorough") {
      arguments.thorough = true;
    } else if (get_topics().contains(token)) {
      arguments.topics.push_back(token);
    } else {
      throw std::invalid_argument("'" + token +
                                  "' is neither --json, --quick, --thorough nor a topic (" +
                                  join_topic_names() + ")");
    }
  }
  if (arguments.topics.empty()) {
    for (const auto& [name, topic] : get_topics()) arguments.topics.push_back(name);
  }
  return arguments;
}

void print_help() {
  std::cout << "usage: fdprice-bench [--json] [--quick | --thorough] [TOPIC ...]\n\n"
               "Times the C++ library. For each workload it prints the fastest of several runs,\n"
               "the errors, the options priced a second and the nanoseconds a node-step.\n\n"
               "  --json      print JSON instead of a table\n"
               "  --quick     run each workload once, on small sizes\n"
               "  --thorough  go through the topics several times, for a machine that is shared\n"
               "  TOPIC       any of: "
            << join_topic_names() << '\n';
}

double compute_options_per_second(const Measurement& m) {
  return static_cast<double>(m.options) / m.seconds;
}
double compute_ns_per_node_step(const Measurement& m) { return 1e9 * m.seconds / m.node_steps; }

/// Runs the selected topics, and calls `report` as each workload of the last pass finishes.
///
/// Other load on a shared machine can halve a core's speed for many seconds, which distorts the
/// ratio of two workloads. Each reported time is the minimum over all passes.
void run_topics(const Arguments& arguments,
                const std::function<void(const std::string& topic, const Measurement&)>& report) {
  std::map<std::string, double> fastest;
  for (int passes = arguments.thorough ? thorough_passes : 1; passes > 0; --passes) {
    for (const std::string& name : arguments.topics) {
      get_topics().at(name)(Bench(arguments.quick, [&](Measurement m) {
        double& best = fastest.try_emplace(name + m.workload, m.seconds).first->second;
        m.seconds = best = std::min(best, m.seconds);
        if (passes == 1) report(name, m);
      }));
    }
  }
}

void print_table(const Arguments& arguments) {
  std::cout << "instruction set: " << instruction_set() << '\n';
  std::string current_topic;
  run_topics(arguments, [&](const std::string& topic, const Measurement& m) {
    if (std::exchange(current_topic, topic) != topic) {
      std::printf("\n%-54s %7s %10s %9s %9s %10s %12s\n", topic.c_str(), "options", "ms",
                  "rms error", "max error", "options/s", "ns/node-step");
    }
    std::printf("  %-52s %7zu %10.3f %9.1e %9.1e %10.1f %12.2f\n", m.workload.c_str(), m.options,
                1e3 * m.seconds, m.rms_error, m.max_error, compute_options_per_second(m),
                compute_ns_per_node_step(m));
    std::fflush(stdout);
  });
}

void print_field(const char* name, double number) {
  std::array<char, 32> text{"null"};
  if (std::isfinite(number)) *std::to_chars(text.data(), &text.back(), number).ptr = '\0';
  std::cout << ", " << std::quoted(name) << ": " << text.data();
}

void print_json(const Arguments& arguments) {
  std::cout << R"({"instruction_set": )" << std::quoted(instruction_set()) << R"(, "workloads": [)";
  const char* separator = "\n";
  run_topics(arguments, [&](const std::string& name, const Measurement& m) {
    std::cout << separator << R"(  {"topic": )" << std::quoted(name) << R"(, "workload": )"
              << std::quoted(m.workload) << R"(, "options": )" << m.options;
    print_field("seconds", m.seconds);
    print_field("rms_error", m.rms_error);
    print_field("max_error", m.max_error);
    print_field("options_per_second", compute_options_per_second(m));
    print_field("ns_per_node_step", compute_ns_per_node_step(m));
    std::cout << '}';
    separator = ",\n";
  });
  std::cout << "\n]}\n";
}

}  // namespace
}  // namespace fdprice::bench

int main(int count, char** tokens) {
  using namespace fdprice::bench;
  try {
    const Arguments arguments = parse_arguments(std::span(tokens, count).subspan(1));
    if (arguments.help) {
      print_help();
    } else {
      arguments.json ? print_json(arguments) : print_table(arguments);
    }
    return 0;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "fdprice-bench: %s\n", error.what());
    return 2;
  }
}
