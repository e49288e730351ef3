// The output that Setbench's scripts read. docs/setbench.md lists it.
#include <algorithm>

#include "microbench/cli/options.hpp"
#include "microbench/report/result.hpp"
#include "microbench/report/row.hpp"

namespace smr::detail::bench {
namespace {

std::string whole(double rate) { return std::to_string(static_cast<std::uint64_t>(rate)); }

class setbench_lines {
 public:
  setbench_lines(const row& cells, const triple& subject, const options& chosen, const result& found)
      : cells_(cells), subject_(subject), chosen_(chosen), found_(found) {}

  std::string make() && {
    for (const cell& each : cells_) key(each.column, each.text);
    add_settings();
    add_tree();
    if (found_.timed) add_measures(*found_.timed);
    const std::optional<measurement>& timed = found_.timed;
    const std::string total = timed ? whole(timed->rate(timed->done.ops, timed->range_threads)) : "";
    const bool valid = found_.status == status::ok;
    key("total_ops", timed ? std::to_string(timed->done.ops + timed->range_threads.in_time) : "");
    key("total_throughput", total);
    key("validate_result", valid ? "success" : "fail");
    if (chosen_.setbench_script) {
      text_ += valid ? "Validation OK.\n" : "Validation FAILURE: " + column("detail") + '\n';
      text_ += "total throughput              : " + total + '\n';
    }
    return std::move(text_);
  }

 private:
  void key(const std::string& name, std::string_view value) { (text_ += name + '=').append(value) += '\n'; }
  void key(const std::string& name, std::uint64_t value) { key(name, std::to_string(value)); }
  [[nodiscard]] std::string column(const char* name) const {
    return std::ranges::find(cells_, name, &cell::column)->text;
  }

  void add_settings() {
    key("MILLIS_TO_RUN", chosen_.duration_ns ? format_decimal(*chosen_.duration_ns, 6) : "");
    key("MAXKEY", chosen_.key_range);
    key("INS", column("insert_pct"));
    key("DEL", column("delete_pct"));
    key("RQ", column("range_pct"));
    key("RQSIZE", chosen_.range_size_was_given || chosen_.queries_ranges() ? chosen_.range_size : 0);
    key("WORK_THREADS", chosen_.threads);
    key("RQ_THREADS", chosen_.range_threads);
    key("TOTAL_THREADS", chosen_.threads + chosen_.range_threads);
    key("PREFILL_THREADS", chosen_.prefill != 0 ? chosen_.prefill_threads : 0);
    key("DESIRED_PREFILL_SIZE", chosen_.prefill_was_given ? std::to_string(chosen_.prefill) : "-1");
    key("DS_TYPENAME", subject_.structure_name);
    key("RECLAIM", "reclaimer_" + column("reclaimer"));
    key("ALLOC", "allocator_" + column("allocator"));
    key("POOL", chosen_.domain.free == free_policy::pool ? "pool_perthread_and_shared" : "pool_none");
  }

  void add_tree() {
    if (!found_.final_state) return;
    const inspection& tree = *found_.final_state;
    const std::uint64_t nodes = tree.leaves + tree.internals;
    if (nodes == 0 && tree.height == 0) return;
    key("tree_stats_height", tree.height + 1);
    key("tree_stats_numKeys", tree.size);
    key("tree_stats_avgKeyDepth", tree.height != 0 ? column("final_depth_avg") : "0");
    if (nodes == 0) return;
    key("tree_stats_numInternals", tree.internals);
    key("tree_stats_numLeaves", tree.leaves);
    key("tree_stats_numNodes", nodes);
  }

  void add_measures(const measurement& timed) {
    const std::uint64_t queries = timed.done.lookups + timed.done.ranges;
    key("total_rq", timed.done.ranges + timed.range_threads.in_time);
    key("find_throughput", whole(timed.rate(timed.done.lookups)));
    key("rq_throughput", whole(timed.rate(timed.done.ranges, timed.range_threads)));
    key("query_throughput", whole(timed.rate(queries, timed.range_threads)));
    key("update_throughput", whole(timed.rate(timed.done.ops - queries)));
    key("max_reclamation_event_size_total", column("garbage_thread_peak"));
    for (const std::string& event : chosen_.papi) {
      const auto counted = std::ranges::find(timed.counters, event, &hardware_count::first);
      const bool known = counted != timed.counters.end() && timed.done.ops != 0;
      key(event, known ? std::to_string(ratio(counted->second, timed.done.ops)) : "-1");
    }
  }

  const row& cells_;
  const triple& subject_;
  const options& chosen_;
  const result& found_;
  std::string text_;
};

}  // namespace

std::string as_setbench(const row& cells, const triple& subject, const options& chosen, const result& found) {
  return setbench_lines(cells, subject, chosen, found).make();
}

}  // namespace smr::detail::bench
