// The ladder's filter: window every search line, then reduce its spectrum to one bit a bin.
#include "common/totals.h"
#include "sampling/samples.h"

// Bin powers are counted in buckets of a quarter octave: the top bits of a float.
#define BUCKET_SHIFT 21
#define BUCKETS 1024

// The input of the lines' FFTs, and where in it each sample of a line goes.
ARGUMENTS(Padded) {
  Complex32* padded;
  const i64* slots;
  const double* window;
  i64 padded_size;
};

// Their output. A bin is `parts` floats.
ARGUMENTS(Spectra) {
  const float* spectra;
  i64 bins, parts;

  MEMBER const float* of(i64 row) const { return spectra + row * bins * parts; }
};

// Each line's distribution of powers. `span` is 0 unless the tallest bin is wanted.
ARGUMENTS(Census) {
  u32* histograms;
  u64* tallest_bins;
  i64 probes, span;
};

// Rows are (signal, line). Takes the model of the known terms off the samples if there is one, and
// stores the conjugate, so that an inverse FFT serves whole and halved lines alike.
KERNEL(apply_window)(i64 rows, Padded out, Samples data, Stretch stretch, Model model, i64 subtract) {
  FOR_ROWS(row) {
    const Complex* line = data.of(row / stretch.lines) + stretch.start_of(row);
    FOR_COLUMNS(sample, stretch.line_size) {
      Complex value = line[sample];
      if (subtract) value = value - model.at(row, sample);
      out.padded[row * out.padded_size + out.slots[sample]] = {(float)(value.re * out.window[sample]),
                                                               (float)(-value.im * out.window[sample])};
    }
  }
}

template <int parts> DEVICE float bin_power(const float* spectrum, i64 bin) {
  float re = spectrum[parts * bin], im = parts == 2 ? spectrum[2 * bin + 1] : 0.0f;
  return re * re + im * im;
}

template <int parts> DEVICE u32 tallest_bin(const float* spectrum, i64 bins) {
  u32 tallest = 0;
  FOR_COLUMNS(bin, bins) tallest = greater(tallest, float_bits(bin_power<parts>(spectrum, bin)));
  return tallest;
}

// A histogram of each line's powers, from probes at golden-ratio steps, which no comb can dodge.
ROW_KERNEL(count_powers)(i64 rows, Census census, Spectra in) {
  FOR_ROWS(row) {
    const float* spectrum = in.of(row);
    u32* histogram = census.histograms + row * BUCKETS;
    FOR_COLUMNS(probe, census.probes) {
      i64 bin = census.probes == in.bins ? probe : (i64)multiply_high((u64)probe * 0x9e3779b97f4a7c15ull, (u64)in.bins);
      float power = in.parts == 2 ? bin_power<2>(spectrum, bin) : bin_power<1>(spectrum, bin);
      row_add(histogram + (float_bits(power) >> BUCKET_SHIFT & (BUCKETS - 1)), 1u);
    }
    if (census.span) {
      u32 tallest = in.parts == 2 ? tallest_bin<2>(spectrum, in.bins) : tallest_bin<1>(spectrum, in.bins);
      raise_to(census.tallest_bins + row, (u64)tallest);
    }
  }
}

// The lowest power that at most `allowed` probes reach, and no lower than `floor` (in the units of the
// samples) or, if `span` is set, than that many buckets under the tallest bin.
// Capping the share of bins that pass is what bounds the ladder's candidates.
KERNEL(pick_levels)(i64 rows, u32* levels, Census census, Samples data, i64 lines, i64 allowed, double floor) {
  FOR_ROWS(signal) {
    double lowest = lesser(data.scaled(signal, floor), 1e18);
    FOR_COLUMNS(line, lines) {
      i64 row = signal * lines + line, bucket = BUCKETS - 1;
      const u32* histogram = census.histograms + row * BUCKETS;
      for (i64 above = 0; bucket > 0 && above + histogram[bucket] <= allowed; --bucket) above += histogram[bucket];
      if (census.span) bucket = greater(bucket, (i64)(census.tallest_bins[row] >> BUCKET_SHIFT) - census.span);
      levels[row] = greater((u32)(bucket + 1) << BUCKET_SHIFT, float_bits((float)(lowest * lowest)));
    }
  }
}

template <int parts> DEVICE u32 mark_word(const float* spectrum, int count, u32 level) {
  u32 word = 0;
  for (int bit = 0; bit < count; ++bit) word |= (u32)(float_bits(bin_power<parts>(spectrum, bit)) >= level) << bit;
  return word;
}

template <int parts> DEVICE void mark_line(u32* marks, const float* spectrum, i64 bins, u32 level) {
  FOR_COLUMNS(word, (bins + 31) / 32) {
    const float* stretch = spectrum + word * 32 * parts;
    i64 left = bins - word * 32;
    marks[word] = left >= 32 ? mark_word<parts>(stretch, 32, level) : mark_word<parts>(stretch, (int)left, level);
  }
}

KERNEL(mark_bins)(i64 rows, u32* marks, Spectra in, const u32* levels, i64 first_line, i64 lines, i64 all_lines) {
  FOR_ROWS(row) {
    u32* line = marks + (row / lines * all_lines + first_line + row % lines) * ((in.bins + 31) / 32);
    if (in.parts == 2) mark_line<2>(line, in.of(row), in.bins, levels[row]);
    else mark_line<1>(line, in.of(row), in.bins, levels[row]);
  }
}
