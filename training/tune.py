"""Search for the MPC's weights with a genetic algorithm, and print them as overrides.

  python -m training.tune +converter=NAME [key=value ...]
  python -m training.tune spec=FILE.yaml  [key=value ...]

Converters: {converter}

  frequency=10kHz              the least squared error on a step and then a sine of this frequency
                               (the default, at a tenth of the sample rate)
  poles=[0.5+0.2j,0.5-0.2j]    or else the least distance to these discrete poles

Neither knows of noise or wrong parts, and the first favours the highest gain: let a whole run
check the result.
"""

from collections.abc import Sequence

from conf.cli.command import run_command


def main(argv: Sequence[str]) -> bool:
    from conf.cli.arguments import Arguments
    from conf.display.progress import console, stage
    from conf.errors import InputError
    from conf.kinds import kind_name
    from conf.schema import quantity
    from data_gen.kinds import kind_of
    from firmware.posing import pose
    from training import genetic

    arguments = Arguments.parse(argv, options=("converter", "spec", "frequency", "poles"))
    converter, teacher = pose(arguments.spec())
    spec, problem, options = converter.spec, teacher.problem, arguments.options
    section = kind_of(spec).weights_in
    if problem is None or section is None or spec.mpc.cost == "continuous":
        field = "mpc.cost" if section else kind_name(spec)
        raise InputError(field, "it has no diagonal weights to tune", "Leave it out.")
    if converter.general:
        cause = "this search knows only boxes, a lone reference for a state, and the plain cost"
        raise InputError("spec", cause, "Compare weights with a sweep: python -m training -m.")
    if {"poles", "frequency"} <= options.keys():
        raise InputError("poles", "given together with frequency", "Keep one of the two.")
    if "poles" in options:
        fitness = genetic.pole_fitness(genetic.read_poles(options["poles"]), problem)
    else:
        given = options.get("frequency", 0.1 / converter.timing.period)
        fitness = genetic.response_fitness(converter, quantity(given, "Hz", "frequency"))
    with stage("Genetic search") as running:
        weights, reached = genetic.evolve(problem, fitness, seed=spec.seed)
        running.result = f"fitness {reached:.4g}, from {fitness(problem):.4g}"
    listed = [f"{w:.4g}" for w in weights]
    states, inputs = ",".join(listed[: problem.order]), ",".join(listed[problem.order :])
    console.print(f"'{section}.state_weights=[{states}]' '{section}.input_weight=[{inputs}]'")
    return True


if __name__ == "__main__":
    run_command(main, __doc__)
