// SPDX-License-Identifier: GPL-3.0-or-later
// For blocks/gr_compat/uncaught.py.
#include "arrays.h"

#include <atomic>
#include <exception>
#include <unistd.h>

namespace gr::sparse_isac::bindings {
namespace {

std::atomic<int> report_to = -1;
std::terminate_handler handler_before = nullptr;

[[noreturn]] void report_and_wait()
{
    std::string text = "no reason was given";
    try {
        if (const auto thrown = std::current_exception())
            std::rethrow_exception(thrown);
    } catch (const std::exception& error) {
        text = error.what();
    } catch (...) {
    }
    text += '\n';
    if (write(report_to, text.data(), text.size()) < 0)
        std::abort();
    for (;;)
        pause();
}

} // namespace

void bind_uncaught(py::module_& m)
{
    m.def("report_uncaught_to", [](int descriptor) {
        if (report_to.exchange(descriptor) < 0)
            handler_before = std::set_terminate(report_and_wait);
        if (descriptor < 0)
            std::set_terminate(handler_before);
    });
}

} // namespace gr::sparse_isac::bindings
