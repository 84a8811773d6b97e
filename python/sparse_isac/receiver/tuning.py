"""Every threshold that the receiver decides by, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # Search.

    #: A correlation peak, in mean powers over the logarithm of the places tried. Noise passes it
    #: once in 3000 searches.
    match_threshold: float = 8
    #: Of the radio's time, which searching may take in the long run.
    search_share: float = 0.4
    #: After a lock, the signal is known to be strong enough for the quickest correlation. One in
    #: so many searches goes through them all.
    full_search_every: int = 8
    #: Two oscillators of 25 ppm each, and a margin.
    most_sfo: float = 60e-6
    #: A drift in delay of less than this over the CPI leaves -50 dB.
    harmless_drift_cells: float = 0.006
    #: The share of the strongest path's power that an earlier one needs to be the reference. At
    #: the same Doppler it is higher, since a filter's ripple looks like paths on both sides.
    least_earlier_share: float = 1e-4
    least_earlier_share_alike: float = 3e-3

    # Lock.

    #: Below this share of a CPI's power, damage would be the majority by which it is judged.
    least_share_left: float = 0.5
    #: In noise powers, after integration. Noise alone gives it once in 1e10 CPIs.
    least_path_snr: float = 25
    #: A path is still the reference path if it keeps the first share of its amplitude. Below the
    #: second, the noise must not have risen by the third too: so looks a comb that has slipped.
    least_amplitude: float = 0.3
    sure_amplitude: float = 0.85
    most_noise_rise: float = 2
    #: Two CPIs have the same static channel if their correlation, squared, is above this. A slow
    #: mover can undo that, but gives a quarter at most at another delay.
    same_channel_share: float = 0.6
    #: Where only a calibration says that the leakage lies, it must be above the others' sidelobes.
    least_share_of_strongest: float = 0.1
    #: In a row, by a receiver that is short of time. An SFO is known well enough for so long.
    most_passed_cpis: int = 7
    #: How often a CPI may go through the chain: once for each of a new number, a new clock and
    #: three rounds of training, and two to spare. A locked CPI takes one.
    attempts: int = 7

    # Damage. A false hole costs only its share of the power, so these lean toward holes.

    #: A symbol with this share of its samples at the converter's rail is distorted by -25 dB.
    most_clipped_share: float = 0.004
    #: Leaving out a symbol with r times the others' noise gains power if r is above 2.
    least_damage: float = 2.5
    #: Noise alone passes so many deviations of its own mean in fewer than 1 in 10 000 symbols.
    damage_deviations: float = 5
    #: The static channel is missing from a symbol, or shifted, if it differs there by this share
    #: of itself, and by so many times what the symbols usually differ by.
    missing_share: float = 0.5
    missing_over_usual: float = 3.5
    #: A symbol with this share of the usual power is silent. Two equal paths in one cell fade so
    #: deeply in 1 symbol of 16, and no others do.
    silent_share: float = 0.02
    #: A smaller difference counts at so many times the usual one, which neither jitter nor a mover
    #: gives. An oscillator that restarts within the CPI does.
    restart_over_usual: float = 10
    #: After damage, an amplitude counts as low at so many times the median error: 3 deviations.
    settling_over_usual: float = 4.5
    #: The gain steps between two symbols if it changes by so many times the median change, as
    #: jitter does once in 1e9; and by this share, which an untrained stamp's error stays below.
    step_over_usual: float = 9
    least_step: float = 0.02
    #: A slip in a share s of the symbols leaves about 2 s. Below this, they stand out at once.
    split_share: float = 0.1

    # The static channel.

    #: Polynomials for the front end's response, and for each other path.
    response_terms: int = 5
    path_terms: int = 3
    #: The fit may spend one of so many subcarriers on a response term, or on another path. The
    #: response comes first: what it left of a droop would be fitted as a path, and pull the delay.
    columns_per_term: int = 4
    columns_per_path: int = 10
    most_paths: int = 8
    #: Another path is fitted if it stands this far above the rest, as noise does in one CPI of
    #: 1000; and if it has this share of the power, which pulls the delay by 1e-4 of a cell.
    path_threshold: float = 14
    least_path_share: float = 1e-6
    #: Each of up to five like paths has this share of what the fit leaves.
    dominant_path_share: float = 0.2
    #: Nearer than this, a path cannot be told from the response.
    nearest_path_cells: float = 1.5
    #: The other paths are sought afresh after so many fits; or once what they leave changes by
    #: this factor; or is this share of the reference path, which could hide a rival to it.
    path_reuses: int = 64
    misfit_change: float = 1.5
    most_misfit_share: float = 0.1
    #: The delay's estimate is linear up to the first. Two equal paths a cell apart pull it by the
    #: second, and no Newton step is longer than half of that.
    linear_delay_cells: float = 0.01
    most_delay_cells: float = 0.5
    delay_steps: int = 5

    # CFO, SFO and CPE.

    #: Degrees of the polynomial in time that follows the phase, and of those that judge it.
    cpe_degree: int = 6
    control_degree: int = 3
    #: Three Gaussian terms pass so many times the variance of one in 1 CPI of 1000.
    control_threshold: float = 16
    #: CPE is taken out at so many times the power that noise and disturbances could give.
    cpe_threshold: float = 25
    #: The phase is unwrapped only if the amplitude is this steady, so that no cycle can slip.
    steady_amplitude: float = 0.25
    #: A measurement so many deviations from a running mean starts it afresh.
    jump_deviations: float = 4
    #: An offset within so many deviations of zero is taken for a shared oscillator. So is one
    #: within the second number of a single CPI's deviations, since no CPI would show it.
    zero_deviations: float = 5
    harmless_deviations: float = 2
    #: The longest running means. The channels' phases do not drift as a clock does.
    clock_memory_cpis: int = 64
    phase_memory_cpis: int = 256
    #: In radians. A mover in the leakage's cell turns a channel's phase by less than a retune.
    least_phase_jump: float = 0.2
    #: A correction beyond either of these is beyond the linear fit that gave it.
    jump_cells: float = 0.03
    jump_radians: float = 0.1
    #: A disturbance is remembered by this factor in each CPI, since in any one it may happen to
    #: move the phase alone. It pulls the delay by about so many cells times its relative size.
    disturbance_decay: float = 0.9
    pull_cells: float = 0.4
    #: The misfit of noise alone stays below so many times the noise.
    misfit_margin: float = 2

    # Training the cancellers of distortion and ISI.

    #: They look again after so many CPIs: soon while they learn, then ever more rarely.
    soonest_training_cpis: int = 4
    latest_training_cpis: int = 512
    #: And soon once the noise has risen by this factor, 0.4 dB; or within the second number of
    #: CPIs, if a training at that level has been in vain.
    retraining_rise: float = 1.1
    latest_retraining_cpis: int = 64
    #: A fit of p terms to n elements adds p / n of the residual as an error of its own. The
    #: samples bound the time where few elements sense.
    training_elements: int = 2**14
    training_samples: int = 2**17
    least_training_symbols: int = 8
    #: A subcarrier counts as if it had no more than so many times the median residual.
    loudest_training_column: float = 10
    #: A fit is kept if it takes out this share of the residual, 0.02 dB, and stands so many
    #: deviations above what it would take out of noise.
    least_training_share: float = 5e-3
    training_deviations: float = 6
    #: As a share of the signal. No working radio has an image or a carrier above -20 dBc.
    largest_flaw: float = 0.1
    #: Under one phase of the oscillator, a lone path shows only the sum of the two IQ images. So a
    #: change is held to what earlier fits saw, with this weight against the CPI at hand.
    earlier_fits_weight: float = 0.01
    #: Far echoes whose amplitude has fallen to this share are forgotten, and may be learnt anew.
    forgotten_echo_share: float = 0.3

    # ICI.

    #: A synthesiser with a loop of 100 kHz has 92% of its noise within so many subcarriers of
    #: 60 kHz. Each sideband takes one element's share of every target, so it needs the second
    #: number of elements in a symbol.
    ici_subcarriers: int = 12
    elements_per_sideband: int = 3
    #: It is cancelled if that takes out this share of all that moves, 0.1 dB, and if it stands so
    #: many deviations above chance.
    least_ici_share: float = 0.025
    ici_deviations: float = 5

    # Range gates.

    #: An echo with this share of the noise in each element raises the floor by 0.09 dB. It stays.
    harmless_echo_share: float = 0.02
    #: In noise powers, after integration. Noise alone passes it in one cell of 1e13.
    least_echo_snr: float = 30


TUNING = Tuning()
