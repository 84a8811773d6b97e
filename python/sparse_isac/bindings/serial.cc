// SPDX-License-Identifier: GPL-3.0-or-later
// Python's plain values in PMT's serial form, for blocks/gr_compat/serial.py.
#include "arrays.h"

#include <cstring>

namespace gr::sparse_isac::bindings {
namespace {

// From pmt_serial_tags.h. A dict is a chain of its own tag, a pair of key and value, and the rest.
enum Tag : unsigned char { yes, no, symbol, int32, real, null = 6, pair, vector, dict, int64 = 13 };
constexpr int deepest = 32;

void require_plain(bool holds)
{
    if (!holds)
        throw py::type_error("the value holds something that JSON could not");
}

struct Writer {
    std::string bytes;

    void number(Tag tag, uint64_t bits, int size)
    {
        bytes += static_cast<char>(tag);
        while (size--)
            bytes += static_cast<char>(bits >> 8 * size);
    }

    void text(py::handle value)
    {
        require_plain(PyUnicode_Check(value.ptr()));
        Py_ssize_t size = 0;
        const char* data = PyUnicode_AsUTF8AndSize(value.ptr(), &size);
        if (!data)
            throw py::error_already_set();
        const std::string_view encoded(data, size);
        require_plain(encoded.size() <= 0xFFFF);
        number(symbol, encoded.size(), 2);
        bytes += encoded;
    }

    void write(py::handle value, int depth)
    {
        PyObject* const object = value.ptr();
        require_plain(depth < deepest);
        if (PyFloat_Check(object)) {
            const double given = PyFloat_AS_DOUBLE(object);
            uint64_t bits;
            std::memcpy(&bits, &given, sizeof bits);
            number(real, bits, 8);
        } else if (value.is_none() || PyBool_Check(object)) {
            number(value.is_none() ? null : object == Py_True ? yes : no, 0, 0);
        } else if (PyDict_Check(object)) {
            for (const auto& [key, entry] : py::reinterpret_borrow<py::dict>(value)) {
                number(dict, pair, 1);
                text(key), write(entry, depth + 1);
            }
            number(null, 0, 0);
        } else if (PyList_Check(object) || PyTuple_Check(object)) {
            number(vector, py::len(value), 4);
            for (const py::handle entry : value)
                write(entry, depth + 1);
        } else if (PyLong_Check(object)) {
            const long long given = PyLong_AsLongLong(object);
            if (given == -1 && PyErr_Occurred())
                throw py::error_already_set();
            number(int64, given, 8);
        } else {
            text(value);
        }
    }
};

struct Reader {
    std::string_view rest;

    std::string_view take(size_t size)
    {
        require_plain(size <= rest.size());
        const std::string_view taken = rest.substr(0, size);
        rest.remove_prefix(size);
        return taken;
    }

    uint64_t number(size_t size)
    {
        uint64_t bits = 0;
        for (const char byte : take(size))
            bits = bits << 8 | static_cast<unsigned char>(byte);
        return bits;
    }

    py::object read(int depth)
    {
        require_plain(depth < deepest);
        uint64_t tag = number(1);
        if (tag == real) {
            const uint64_t bits = number(8);
            double value;
            std::memcpy(&value, &bits, sizeof value);
            return py::float_(value);
        }
        if (tag == null)
            return py::none();
        if (tag == yes || tag == no)
            return py::bool_(tag == yes);
        if (tag == int32)
            return py::int_(static_cast<int32_t>(number(4)));
        if (tag == int64)
            return py::int_(static_cast<int64_t>(number(8)));
        if (tag == symbol) {
            const std::string_view encoded = take(number(2));
            return py::str(encoded.data(), encoded.size());
        }
        if (tag == vector) {
            py::list entries;
            for (uint64_t left = number(4); left; left--)
                entries.append(read(depth + 1));
            return entries;
        }
        py::dict entries;
        for (; tag == dict; tag = number(1)) {
            require_plain(number(1) == pair && !rest.empty() && rest[0] == symbol);
            const py::object key = read(depth + 1);
            entries[key] = read(depth + 1);
        }
        require_plain(tag == null);
        return entries;
    }
};

} // namespace

void bind_serial(py::module_& m)
{
    m.def("to_serial", [](py::handle value) {
        Writer writer;
        writer.write(value, 0);
        return py::bytes(writer.bytes);
    });
    m.def("from_serial", [](const py::bytes& bytes) {
        const std::string copy = bytes;
        return Reader{ copy }.read(0);
    });
}

} // namespace gr::sparse_isac::bindings
