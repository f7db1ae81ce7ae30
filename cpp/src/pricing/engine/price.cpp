// Distributes the rows of a batch among threads.
#include "fdprice/price.hpp"

#include <algorithm>

#include "core/threads/run_workers.hpp"
#include "planning/validation/validation.hpp"
#include "pricing/engine/engine.hpp"

namespace fdprice {
namespace {

using detail::Engine;
using detail::PricingRequest;

// Starting a thread costs about as much as pricing a few plain options.
constexpr std::size_t cheap_rows_per_thread = 32;
// Enough rows to keep the lanes full, and few enough that their plans stay in the cache.
constexpr std::size_t max_queued_rows = 192;
// A plain option has no more events than this, with its dividends.
constexpr std::size_t max_cheap_event_count = 16;

/// Whether a row is likely to take no longer than a plain option does.
bool is_cheap_request(const PricingRequest& pricing_request) {
  const auto& [terms, dynamics] = *pricing_request.problem;
  return pricing_request.selection->is_interleaved &&
         pricing_request.selection->properties.has_tail_bound && terms.states.empty() &&
         !detail::has_fixed_grid(pricing_request.options->method) &&
         terms.events.size() + dynamics.events.size() <= max_cheap_event_count;
}

/// Sets the size of an engine's thread pool for the lifetime of this object.
class ScopedThreadCount {
 public:
  ScopedThreadCount(Engine& engine, int threads) : thread_pool_(engine.get_thread_pool()) {
    thread_pool_.set_thread_count(threads);
  }
  ScopedThreadCount(const ScopedThreadCount&) = delete;
  ScopedThreadCount& operator=(const ScopedThreadCount&) = delete;
  ~ScopedThreadCount() { thread_pool_.set_thread_count(1); }

 private:
  detail::ThreadPool& thread_pool_;
};

/// Validates `problem`, and prices its rows.
void price_rows(const Problem& problem, std::size_t rows, const detail::ResultCallback& on_result,
                const Options& options, Engine& engine) {
  detail::validate(problem, options, rows);
  engine.selection.select_solver(problem, options, options.inputs);
  engine.pricing_requests.assign(1, {&problem, &options, &engine.selection, &options.inputs, rows});
  detail::price_requests(engine.pricing_requests, on_result, engine, options.threads, options.poll);
}

}  // namespace

Workspace::Workspace() : engine_(std::make_unique<Engine>()) {}
Workspace::~Workspace() = default;
Workspace::Workspace(Workspace&&) noexcept = default;
Workspace& Workspace::operator=(Workspace&&) noexcept = default;

void detail::price_requests(std::span<const PricingRequest> pricing_requests,
                            const ResultCallback& on_result, Engine& engine, int threads,
                            const std::function<void()>& poll) {
  std::size_t rows = 0;
  std::size_t expensive_row_count = 0;  // each justifies a thread
  std::size_t cheap_row_count = 0;
  for (const PricingRequest& pricing_request : pricing_requests) {
    rows += pricing_request.row_count;
    (is_cheap_request(pricing_request) ? cheap_row_count : expensive_row_count) +=
        pricing_request.row_count;
  }
  const std::size_t worker_count = std::clamp<std::size_t>(
      expensive_row_count + cheap_row_count / cheap_rows_per_thread, 1, threads);
  const ScopedThreadCount thread_count(engine, worker_count == 1 ? threads : 1);
  const std::size_t max_active_rows =
      std::clamp<std::size_t>((rows + worker_count - 1) / worker_count, 1, max_queued_rows);

  RowSource source(pricing_requests);
  const auto work = [&](std::size_t worker_index, const std::function<void()>& worker_poll) {
    std::optional<Workspace> worker_workspace;
    Monitor monitor(worker_poll);
    (worker_index == 0 ? engine : get_engine(nullptr, worker_workspace))
        .price_rows(source, max_active_rows, on_result, monitor);
  };
  run_workers(worker_count, poll, work, [&] { source.close(); });
}

void price(const Problem& problem, std::size_t rows,
           const std::function<void(std::size_t row, const Result&)>& receive,
           const Options& options) {
  std::optional<Workspace> local_workspace;
  const auto forward_result = [&](const PricingRequest&, std::size_t row, const Result& result) {
    receive(row, result);
  };
  price_rows(problem, rows, forward_result, options,
             detail::get_engine(options.workspace, local_workspace));
}

void price(const Problem& problem, std::span<Result> results, const Options& options) {
  const auto store = [results](std::size_t row, const Result& result) { results[row] = result; };
  price(problem, results.size(), store, options);
}

Result price(const Problem& problem, const Options& options) {
  Result result;
  price(problem, std::span(&result, 1), options);
  return result;
}

Solution solve(const Problem& problem, const Options& options) {
  std::optional<Workspace> local_workspace;
  Engine& engine = detail::get_engine(options.workspace, local_workspace);
  Solution solution;
  const auto store_result = [&](const PricingRequest&, std::size_t, const Result& result) {
    solution.result = result;
  };
  price_rows(problem, 1, store_result, options, engine);
  const ScopedThreadCount thread_count(engine, options.threads);
  detail::Monitor monitor(options.poll);
  engine.record_solution(solution, monitor);
  return solution;
}

std::string_view instruction_set() { return detail::get_kernels().name; }

}  // namespace fdprice
