"""The paper's claims, each judged from the numbers just measured."""

from typing import Any

from ..model.coarray import hole_probability

Row = dict[str, Any]
_HOLDS, _FAILS = "holds", "does not hold"
_ZERO_FILL, _PLAIN, _HANN = "sparse zero-fill", "autocorrelation, no taper", "autocorrelation, Hann"
_FULL, _NARROW, _NESTED = "full bandwidth", "equivalent bandwidth", "nested, Hann"
# What "close to" an RMSE is taken to mean, and what counts as a gain in PSLR.
_CLOSE_RATIO, _CLEAR_DB = 1.5, 1.0


def _verdict(holds: bool, condition: str = "", holds_then: bool = False) -> str:
    return _HOLDS if holds else f"holds only when {condition}" if holds_then else _FAILS


def claims_table(results: dict[str, list[Row]], sidelobes_db: dict[str, float]) -> str:
    def at(scene: str, label: str, snr_db: float) -> Row:
        return next(r for r in results[scene] if r["allocation"] == label and r["snr_db"] == snr_db)

    def rmse_mm(label: str, snr_db: float = -10) -> float:
        return 1e3 * at("one target", label, snr_db)["range_rmse_m"]

    def pslr(label: str, snr_db: float = -10, scene: str = "two targets") -> float:
        return at(scene, label, snr_db)["pslr_db"]

    efficient = [
        r for r in results["one target"] if r["allocation"] == _ZERO_FILL and r["snr_db"] >= -30
    ]
    ratios = [r["range_rmse_m"] / r["range_bound_m"] for r in efficient]
    lags = 1 + 2 * sum(hole_probability(lag, 200, 1000) <= 0.05 for lag in range(1, 1000))
    gain = {label: pslr(label) - pslr(_ZERO_FILL) for label in (_PLAIN, _HANN)}
    one_speed, two_speeds = pslr(_HANN, 10, "two targets, one speed"), pslr(_HANN, 10)
    both = at("two targets", _HANN, -10)
    weak = {label: at("one target", label, -30)["detection_rate"] for label in (_HANN, _ZERO_FILL)}
    nested_pslr, nested_rmse = (
        pslr(_NESTED, 10) - two_speeds,
        rmse_mm(_NESTED, 10) / rmse_mm(_HANN, 10),
    )
    claims = [
        (
            "Zero-filling is ML for one target, and reaches the bound",
            _verdict(all(r["range_rmse_low_m"] < 1.1 * r["range_bound_m"] for r in efficient)),
            (
                f"RMSE over the bound is {min(ratios):.2f} to {max(ratios):.2f} from -30 dB up,"
                " with the search in Doppler too"
            ),
        ),
        (
            "Differences give more virtual resources than real ones",
            _verdict(lags > 200),
            f"{lags} lags are each filled with a chance of 95% or more, from 200 subcarriers",
        ),
        (
            "The autocorrelation has a better ambiguity function",
            _verdict(
                sidelobes_db[_PLAIN] < sidelobes_db[_ZERO_FILL],
                "it is tapered",
                sidelobes_db[_HANN] < sidelobes_db[_ZERO_FILL],
            ),
            (
                f"highest sidelobe {sidelobes_db[_PLAIN]:.1f} dB untapered,"
                f" {sidelobes_db[_HANN]:.1f} dB with Hann; zero-fill"
                f" {sidelobes_db[_ZERO_FILL]:.1f} dB"
            ),
        ),
        (
            "It finds two targets at -10 dB",
            _verdict(both["detection_rate"] >= 0.95),
            (
                f"{both['detection_rate']:.0%} found; zero-fill finds"
                f" {at('two targets', _ZERO_FILL, -10)['detection_rate']:.0%}"
            ),
        ),
        (
            "Its PSLR is higher than zero-fill's",
            _verdict(
                gain[_PLAIN] > _CLEAR_DB and pslr(_PLAIN, -20) > pslr(_ZERO_FILL, -20),
                "it is tapered and the SNR is high enough",
                gain[_HANN] > _CLEAR_DB,
            ),
            (
                f"at -10 dB, {gain[_PLAIN]:+.1f} dB untapered and {gain[_HANN]:+.1f} dB with Hann;"
                f" at -20 dB, {pslr(_HANN, -20) - pslr(_ZERO_FILL, -20):+.1f} dB with Hann"
            ),
        ),
        (
            "Its PSLR is higher than that of the equivalent bandwidth",
            _verdict(
                pslr(_HANN) > pslr(_NARROW), "the SNR is high", two_speeds > pslr(_NARROW, 10)
            ),
            (
                f"with Hann, {pslr(_HANN):.1f} against {pslr(_NARROW):.1f} dB at -10 dB;"
                f" {two_speeds:.1f} against {pslr(_NARROW, 10):.1f} dB at +10 dB"
            ),
        ),
        (
            "Cross terms average out over the CPI",
            _verdict(
                one_speed > two_speeds - 3, "the speeds differ", two_speeds > pslr(_ZERO_FILL, 10)
            ),
            f"PSLR at +10 dB is {two_speeds:.1f} dB for two speeds and {one_speed:.1f} dB for one",
        ),
        (
            "It is more robust to noise",
            _verdict(weak[_HANN] >= weak[_ZERO_FILL]),
            (
                f"at -30 dB it finds {weak[_HANN]:.0%} of lone targets, and zero-fill"
                f" {weak[_ZERO_FILL]:.0%}"
            ),
        ),
        (
            "Its RMSE is close to that of the full bandwidth",
            _verdict(rmse_mm(_PLAIN) < _CLOSE_RATIO * rmse_mm(_FULL)),
            (
                f"at -10 dB, {rmse_mm(_PLAIN):.1f} mm untapered and {rmse_mm(_HANN):.1f} mm with"
                f" Hann, against {rmse_mm(_FULL):.1f} mm; a fifth of the elements costs a factor of"
                " 2.2 at the bound"
            ),
        ),
        (
            "Both sparse methods beat the equivalent bandwidth in RMSE",
            _verdict(max(rmse_mm(_ZERO_FILL), rmse_mm(_PLAIN)) < rmse_mm(_NARROW)),
            (
                f"at -10 dB, {rmse_mm(_ZERO_FILL):.1f} and {rmse_mm(_PLAIN):.1f} mm against"
                f" {rmse_mm(_NARROW):.1f} mm"
            ),
        ),
        (
            "A nested set does better, above all at high SNR",
            _verdict(
                nested_pslr > _CLEAR_DB and nested_rmse < 1,
                "judged by PSLR",
                nested_pslr > _CLEAR_DB,
            ),
            (
                f"at +10 dB its PSLR differs from a random set's by {nested_pslr:+.1f} dB, and its"
                f" RMSE is {nested_rmse:.2f} times as large"
            ),
        ),
    ]
    lines = [("Claim", "Verdict", "Measured"), ("---",) * 3, *claims]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
