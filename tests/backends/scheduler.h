// What the kernels' side of the emulator asks of scheduler.cpp.
#pragma once

struct Dimensions { unsigned x, y; };

// Those of the thread whose turn it is.
extern Dimensions gridDim, blockDim, blockIdx, threadIdx;

// A `cooperative` launch runs the blocks of a row together, and any other one block at a time.
void run_grid(void (*kernel)(const char*), const char* slots, Dimensions grid, unsigned threads, bool cooperative);

void __syncthreads();
void __threadfence();
void __nanosleep(unsigned);
// Waits for the whole warp, and returns the value of the lane whose number differs in these bits.
unsigned long long swap_in_warp(unsigned long long own, int bits);
// The same, and returns a bit for each lane that raises its flag.
unsigned vote_in_warp(bool flag);

// Reads of this memory are counted, and so are the 32-byte sectors that a warp fetches for them.
struct Watched { unsigned long long first, size; };
extern Watched watched;
void note_read(const void* address, unsigned bytes);
