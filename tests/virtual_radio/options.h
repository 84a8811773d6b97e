// SPDX-License-Identifier: GPL-3.0-or-later
// The variable VIRTUAL_RADIO, which README.md explains; and the guard against a real network.
#pragma once

#include <ifaddrs.h>
#include <net/if.h>

#include <cstdlib>
#include <map>
#include <set>
#include <sstream>
#include <stdexcept>
#include <string>

namespace virtual_radio {

class Options
{
public:
    Options()
    {
        const std::set<std::string> known{ "model",    "speed",      "cable",    "reflector_m",
                                           "loss_db",  "jitter_deg", "overflow", "underflow",
                                           "stop",     "vanish",     "air",      "role",
                                           "any_rate", "log" };
        const char* text = std::getenv("VIRTUAL_RADIO");
        std::istringstream entries(text ? text : "");
        for (std::string entry; std::getline(entries, entry, ',');) {
            const size_t equals = entry.find('=');
            if (entry.empty())
                continue;
            if (equals == std::string::npos || !known.count(entry.substr(0, equals)))
                throw std::invalid_argument("VIRTUAL_RADIO has no setting " + entry);
            d_values.emplace(entry.substr(0, equals), entry.substr(equals + 1));
        }
    }

    std::string text(const std::string& key) const
    {
        const auto found = d_values.lower_bound(key);
        return found != d_values.end() && found->first == key ? found->second : "";
    }

    double number(const std::string& key, double otherwise) const
    {
        return text(key).empty() ? otherwise : std::stod(text(key));
    }

    //! Each AT:LENGTH that was given for this key.
    std::map<double, double> faults(const std::string& key) const
    {
        std::map<double, double> faults;
        for (const auto& [name, value] : d_values)
            if (name == key)
                faults[std::stod(value)] = std::stod(value.substr(value.find(':') + 1));
        return faults;
    }

private:
    std::multimap<std::string, std::string> d_values;
};

inline void require_no_network()
{
    ifaddrs* first = nullptr;
    bool is_up = getifaddrs(&first) != 0;
    for (const ifaddrs* each = first; each; each = each->ifa_next)
        is_up |= (each->ifa_flags & IFF_UP) != 0;
    freeifaddrs(first);
    if (is_up)
        throw std::runtime_error("the virtual radio opens only where no network interface is up");
}

} // namespace virtual_radio
