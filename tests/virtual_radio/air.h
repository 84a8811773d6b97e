// SPDX-License-Identifier: GPL-3.0-or-later
// The packets that a transmitter has sent or is about to, in memory that two processes can share.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <complex>
#include <cstdint>
#include <stdexcept>
#include <string>

namespace virtual_radio {

using Sample = std::complex<float>;
//! On the machine's monotonic clock. A double would not hold a hundredth of a sample.
using Seconds = long double;
constexpr size_t most_channels = 2, most_packet_samples = 2048;

//! Samples that follow each other without a gap, at one setting of the transmitter.
struct Run {
    uint64_t id;
    Seconds start;
    double rate_hz, carrier_hz, turn_on_s;
    Sample gains[most_channels];
};

struct Packet {
    Run run;
    int64_t first, count;
    bool is_sounding[most_channels];
    Sample samples[most_channels][most_packet_samples];

    Seconds start() const { return run.start + first / static_cast<Seconds>(run.rate_hz); }
    Seconds end() const { return start() + count / run.rate_hz; }
};

//! A ring. One radio writes it; without a `path`, only that radio reads it.
class Air
{
public:
    Air(size_t slots, const std::string& path)
        : d_slots(slots),
          d_bytes(sizeof(Packet) * (slots + 1))
    {
        const int file =
            path.empty() ? -1 : open(path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW, 0600);
        if (!path.empty() && (file < 0 || ftruncate(file, d_bytes) != 0))
            throw std::runtime_error("the virtual radio cannot write " + path);
        const int kind = file < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED;
        d_memory = mmap(nullptr, d_bytes, PROT_READ | PROT_WRITE, kind | MAP_POPULATE, file, 0);
        if (file >= 0)
            close(file);
        if (d_memory == MAP_FAILED)
            throw std::runtime_error("the virtual radio has no memory");
    }
    Air(const Air&) = delete;
    ~Air() { munmap(d_memory, d_bytes); }

    //! The packets ever written.
    std::atomic<uint64_t>& written() { return *static_cast<std::atomic<uint64_t>*>(d_memory); }
    uint64_t oldest() { return written() > d_slots - 1 ? written() - (d_slots - 1) : 0; }
    Packet& operator[](uint64_t n) { return static_cast<Packet*>(d_memory)[1 + n % d_slots]; }

private:
    const size_t d_slots, d_bytes;
    void* d_memory;
};

} // namespace virtual_radio
