"""Explore a controller and its hardware together, and show the Pareto front.

  python -m training.codesign +converter=NAME [key=value ...]
  python -m training.codesign spec=FILE.yaml  [key=value ...]

Converters: {converter}
Targets:    {target}

On an FPGA, closed-loop cost is traded against estimated power. On a processor, error is traded
against bytes and instructions.

  out=DIR                      where the results go; an earlier exploration there is resumed
  point=N                      also make a whole run of design N, in DIR/point_N
  codesign.size=[0,2,3]        network sizes to try; 0 is the exact law
  codesign.fraction_bits=[5]   and likewise switching_frequency, children, pipeline, clock, bits
  hydra/launcher=ray           joblib (the default), ray or basic
"""

from collections.abc import Sequence

from conf.cli.command import run_command


def main(argv: Sequence[str]) -> bool:
    from training.sweeps.exploration import explore

    return explore(argv)


if __name__ == "__main__":
    run_command(main, __doc__)
