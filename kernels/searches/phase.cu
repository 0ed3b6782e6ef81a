// Prony's passes, for exact data: read indices from phases.
//
// A pass aliases the spectrum onto a subgrid, at several shifts. A bin's record holds `stored` values
// at successive shifts along the pivot axis, then `depth` such values for each probe, moved `reach`
// elements along the probe's axis. For a real spectrum, the `mirrored` shifts below zero are the
// conjugates of those above.
#include "common/moments.h"
#include "common/terms.h"
#include "sampling/samples.h"
#include "searches/prony.h"

#define MAX_PHASE_AXES 8
#define DECODING_ROOM (MAX_ROWS + 2 * MAX_ORDER + MAX_OVERLAPS + MAX_ENTRIES)

// The subgrid has `divisor` points on this axis. On the pivot, every shift is multiplied by `stride`.
struct PhaseAxis { i64 size, divisor, stride, inverse_stride, low; };
struct Probe { i64 axis, reach; };

// Where a pass's records lie, and their layout.
ARGUMENTS(Records) {
  Complex* records;
  const PhaseAxis* phase_axes;
  const Probe* probes;
  i64 record_pitch, start, bins, probe_count, pivot, stored, mirrored, depth;

  MEMBER Complex* of(i64 signal) const { return records + signal * record_pitch + start; }
};

// The same layout in 32 bits, which spares a GPU's registers.
struct Pass {
  const PhaseAxis* axes;
  const Probe* probes;
  int axis_count, probe_count, pivot, stored, mirrored, depth;

  MEMBER int span() const { return mirrored + stored; }
  MEMBER int width() const { return stored + probe_count * depth; }
};

DEVICE Pass layout_of(const Records& in, i64 axes) {
  return {in.phase_axes, in.probes, (int)axes, (int)in.probe_count, (int)in.pivot, (int)in.stored, (int)in.mirrored,
          (int)in.depth};
}

DEVICE i64 wrap(i64 value, i64 size) {
  if (!(size & (size - 1))) return value & (size - 1);
  value %= size;
  return value < 0 ? value + size : value;
}

// The records of terms whose indices, times the stride and over the axis, are `angles`.
template <class Record> DEVICE void model_record(const Pass& pass, const Pack* angles, Wide value, Record record) {
  Wide node = phasor(angles[pass.pivot]), square = node * node, even = value, odd = value * node;
  ROLLED for (int t = 0; t < pass.stored; t += 2, even = even * square, odd = odd * square) {
    record[t] = even;
    record[t + 1] = odd;
  }
  FOR_FEW(p, pass.probe_count) {
    Wide turn = phasor(angles[pass.probes[p].axis] * (double)pass.probes[p].reach);
    FOR_FEW(t, pass.depth) record[pass.stored + p * pass.depth + t] = record[t] * turn;
  }
}

DEVICE void mirror(Woven record, int count) {
  ROLLED for (int t = 1; t <= count; ++t) record[-t] = conjugate(record[t]);
}

// Adds `scale` times some terms to their bins: the first `lanes` of a pack.
DEVICE void add_records(Complex* records, const Pass& pass, const Terms& terms, const i64* chosen, const i64* bins, int lanes,
                        double scale) {
  Pack angles[MAX_PHASE_AXES];
  Wide value = {}, model[MAX_ROWS + 1];
  FOR_FEW(axis, terms.axes) {
    const PhaseAxis& line = pass.axes[axis];
    Pack steps = {};
    FOR_LANES(lane) set_lane(steps, lane, (double)wrap(terms.index(chosen[lane])[axis] * line.stride, line.size));
    angles[axis] = steps / (double)line.size;
  }
  FOR_LANES(lane) set_lane(value, lane, terms.values[chosen[lane]] * scale);
  model_record(pass, angles, value, model);
  FOR_FEW(t, pass.width())
    FOR_LANES(lane) if (lane < lanes) add_to_bin(records + bins[lane] * pass.width() + t, get_lane(model[t], lane));
}

// Adds `scale` times the listed terms to a pass's bins, but for the `skipped` first ones of each signal.
SCATTER_KERNEL(peel)(i64 rows, Records out, Terms batch, const i64* skipped, double scale) {
  Pass pass = layout_of(out, batch.axes);
  OwnBins own = own_bins(out.bins);
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    i64 chosen[PACK_WIDTH] = {}, bins[PACK_WIDTH] = {}, first = skipped[signal];
    int lanes = 0;
    FOR_SCATTERED(place, terms.count() - first) {
      i64 bin = 0;
      FOR_FEW(axis, terms.axes) bin = bin * pass.axes[axis].divisor + wrap(terms.index(first + place)[axis], pass.axes[axis].divisor);
      chosen[lanes] = first + place, bins[lanes] = bin;
      lanes += (own.first <= bin) & (bin < own.end);
      if (lanes == PACK_WIDTH || (lanes && place + 1 == place_end))
        add_records(out.of(signal), pass, terms, chosen, bins, lanes, scale), lanes = 0;
    }
  }
}

// Each probe sharpens one coordinate of every term, from the phase that its reach adds.
DEVICE void follow_probes(const Pass& pass, Basis& basis, Woven record, int order, Pack (*angles)[MAX_PHASE_AXES],
                          Woven near, Woven far) {
  FOR_FEW(k, order) {
    Wide node = phasor(angles[k][pass.pivot]), power = splat({1, 0});
    ROLLED for (int t = 0; t < pass.depth; ++t, power = power * node) basis.column(k)[t] = power;
    basis.reduce(k, pass.depth);
  }
  basis.fit(order, record, pass.depth, near);
  FOR_FEW(p, pass.probe_count) {
    basis.fit(order, record + pass.stored + p * pass.depth, pass.depth, far);
    FOR_FEW(k, order) {
      Pack& angle = angles[k][pass.probes[p].axis];
      double reach = (double)pass.probes[p].reach;
      Pack change = angle_of(far[k] * conjugate(near[k])) - reach * angle;
      angle += (change - round_even(change)) / reach;
    }
  }
}

// Moves each angle to the nearest index that aliases onto its bin.
DEVICE void snap_to_grid(const Pass& pass, const u32* bins, int order, Pack (*angles)[MAX_PHASE_AXES]) {
  u32 rest[PACK_WIDTH];
  FOR_LANES(lane) rest[lane] = bins[lane];
  for (int axis = pass.axis_count - 1; axis >= 0; --axis) {
    const PhaseAxis& line = pass.axes[axis];
    double size = (double)line.size, divisor = (double)line.divisor;
    Pack residue = {};
    FOR_LANES(lane) {
      u32 higher = axis ? rest[lane] / (u32)line.divisor : 0;
      set_lane(residue, lane, (double)wrap((rest[lane] - higher * line.divisor) * line.stride, line.divisor));
      rest[lane] = higher;
    }
    FOR_FEW(k, order)
      angles[k][axis] = (residue + divisor * round_even((angles[k][axis] * size - residue) / divisor)) / size;
  }
}

// Terms wait here until there are enough to take their places in the list at once. The host's threads would otherwise
// compete for its tally, and wait for each slot of the hash set.
#define MOST_FOUND (PACK_WIDTH > 1 ? 64 : 1)

struct Found {
  const Terms& terms;
  int count = 0;
  i64 indices[MOST_FOUND][MAX_PHASE_AXES];
  Complex values[MOST_FOUND];

  MEMBER Found(const Terms& list) : terms(list) {}

  // The index is in its place already.
  MEMBER void add(Complex value) {
    prefetch(terms.keys + (key_of(indices[count], terms.axes) & (u64)(terms.key_slots - 1)));
    values[count++] = value;
    if (count == MOST_FOUND) list();
  }
  MEMBER void list() {
    u64 are_new = 0;
    i64 news = 0;
    if (atomic_read(terms.tally) >= terms.capacity) count = 0;
    FOR_FEW(at, count) {
      if (claim(terms, indices[at]).is_new) are_new |= 1ull << at, ++news;
    }
    i64 term = news ? atomic_add(terms.tally, news) : 0;
    FOR_FEW(at, count) {
      if ((are_new >> at & 1) && term < terms.capacity) terms.store(term++, indices[at], values[at]);
    }
    count = 0;
  }
};

// Tries a pack of bins as sums of `order` terms, and lists the terms of the first `lanes` bins that
// they account for. Returns those bins as a bit mask.
DEVICE u32 decode_pack(const Pass& pass, Found& found, const Complex* records, const u32* bins, int lanes,
                       int order, double zero, const Loom& loom) {
  Room<DECODING_ROOM> room(loom);
  Woven whole = room.start, record = whole + pass.mirrored, weights = whole + MAX_ROWS, roots = weights + MAX_ORDER;
  FOR_FEW(t, pass.width()) {
    Wide row = {};
    FOR_LANES(lane) set_lane(row, lane, records[(i64)bins[lane] * pass.width() + t]);
    record[t] = row;
  }
  mirror(record, pass.mirrored);

  // The terms are the roots of the record's recurrence. Each order can amplify the noise fourfold.
  int rows = pass.mirrored + pass.width();
  Basis basis;
  basis.triangle = roots + MAX_ORDER;
  basis.entries = basis.triangle + MAX_OVERLAPS;
  basis.pitch = rows + 1;
  Pack left = {};
  for (int k = 0; k <= order; ++k) left = basis.add(k, whole + k, pass.span() / 2 + 1);
  u32 clean = lanes_below(left, splat(zero * (1 << 2 * order))) & ((1u << lanes) - 1);
  if (!clean) return 0;
  basis.solve(order, weights);
  find_roots(weights, order, clean, roots);

  Pack angles[MAX_ORDER][MAX_PHASE_AXES];
  FOR_FEW(k, order) {
    UNROLL
    for (int axis = 0; axis < MAX_PHASE_AXES; ++axis) angles[k][axis] = Pack{};
    angles[k][pass.pivot] = angle_of(roots[k]);
  }
  if (pass.probe_count) follow_probes(pass, basis, record, order, angles, weights, roots);
  snap_to_grid(pass, bins, order, angles);

  FOR_FEW(k, order) {
    model_record(pass, angles[k], splat({1, 0}), basis.column(k) + pass.mirrored);
    mirror(basis.column(k) + pass.mirrored, pass.mirrored);
    left = basis.reduce(k, rows);
    clean &= lanes_below(splat(1e-7), left);  // or two terms are too close to tell apart
  }
  clean &= lanes_below(basis.fit(order, whole, rows, weights), splat(zero));
  FOR_FEW(k, order) clean &= lanes_below(splat(100 * zero), power_of(weights[k]) * left);

  FOR_LANES(lane) {
    for (int k = 0; k < order && (clean >> lane & 1); ++k) {
      i64* index = found.indices[found.count];
      FOR_FEW(axis, pass.axis_count) {
        const PhaseAxis& line = pass.axes[axis];
        i64 step = (i64)round_even(get_lane(angles[k][axis], lane) * (double)line.size);
        index[axis] = wrap(step * line.inverse_stride - line.low, line.size) + line.low;
      }
      found.add(get_lane(weights[k], lane));
    }
  }
  return clean;
}

// Bins wait here until a pack of them can be tried at the same order.
struct Queues {
  u32 bins[MAX_ORDER + 1][MAX_ORDER * (PACK_WIDTH - 1) + 1];  // the last sweep can move every waiting bin to one queue
  int counts[MAX_ORDER + 1];
  bool gave_up;
};

DEVICE void serve(Queues& queues, int least, const Pass& pass, Found& found, const Complex* records, double zero,
                  const Loom& loom) {
  int max_order = pass.span() / 2;
  for (int order = 1; order <= max_order; ++order) {
    while (queues.counts[order] >= least) {
      int lanes = lesser(queues.counts[order], PACK_WIDTH), kept = queues.counts[order] -= lanes;
      u32 bins[PACK_WIDTH];
      FOR_LANES(lane) bins[lane] = queues.bins[order][kept + lesser(lane, lanes - 1)];
      u32 done = decode_pack(pass, found, records, bins, lanes, order, zero, loom);
      queues.gave_up |= order == max_order && done != (1u << lanes) - 1;
      ROLLED for (int lane = 0; lane < lanes && order < max_order; ++lane)
        if (!(done >> lane & 1)) queues.bins[order + 1][queues.counts[order + 1]++] = bins[lane];
    }
  }
}

// Rows are signals and columns are bins. A bin that does not decode cleanly is left for later, and sets its signal's
// `unresolved`. A pass after the first looks only at signals that the last one left `pending`.
// What counts as zero in a bin is `tolerance` times the signal's power, plus `noise` squared.
KERNEL(decode_bins)(i64 rows, Records in, Terms batch, Samples data, Powers powers, double tolerance, double noise,
                    const u64* pending, u64* unresolved, Loom loom) {
  Pass pass = layout_of(in, batch.axes);
  FOR_ROWS(signal) {
    Terms terms = batch.of(signal);
    if (in.start && !pending[signal]) continue;
    double scaled_noise = lesser(data.scaled(signal, noise), 1.0);
    double zero = tolerance * powers.of(signal) + scaled_noise * scaled_noise;
    const Complex* records = in.of(signal);
    Found found(terms);
    Queues queues;
    queues.gave_up = false;
    for (int order = 0; order <= MAX_ORDER; ++order) queues.counts[order] = 0;
    FOR_COLUMNS(bin, in.bins) {
      double power = 0;
      FOR_FEW(t, pass.width()) power += power_of(records[bin * pass.width() + t]);
      queues.bins[1][queues.counts[1]] = (u32)bin;
      queues.counts[1] += power > zero * pass.width();
      bool last = PACK_WIDTH > 1 && bin + 1 == bin_end;
      if (last || queues.counts[1] == PACK_WIDTH) serve(queues, last ? 1 : PACK_WIDTH, pass, found, records, zero, loom);
    }
    found.list();
    raise_to(unresolved + signal, queues.gave_up);
  }
}
