"""Make a checked integer controller from a converter's description.

  python -m training +converter=NAME [key=value ...]
  python -m training spec=FILE.yaml  [key=value ...]

Converters: {converter}
Targets:    {target}

  out=DIR            where the run goes (default outputs/NAME/TIMESTAMP)
  tolerance=0.001    the worst duty error to certify
  network.size=N     a fixed layer size (default: grow until the tolerance is met)
  network.hidden=[25,25]   train a deep ReLU network of these widths
  network.file=FILE.onnx   certify and ship your own network
  law_only=true      stop after the law, its checks and its exports
  time_limit=60s     end every search by then, with the best that it has
  deploy=exact       ship the merged exact law in place of the network; auto ships the cheaper
  bits=16            word length of the weights, or auto for the fewest that do
  target=NAME        a board from the list, or your own FILE.yaml
  seed=0             the same seed gives the same files
  force=true         export even if a check fails; the files then say so

Any key of the spec can be set too, such as circuit.load=50ohm or mpc.horizon=20.
With --multirun, key=a,b,c runs every combination; hydra/launcher=ray spreads them over a cluster.
See also: python -m data_gen, compress, export, evaluate, training.codesign, training.tune.
"""

from collections.abc import Sequence

from conf.cli.command import run_command


def main(argv: Sequence[str]) -> bool:
    if several := {"-m", "--multirun"} & set(argv):
        from training.sweeps.multirun import sweep

        return sweep([word for word in argv if word not in several])

    from conf.cli.arguments import Arguments

    arguments = Arguments.parse(argv, options=("converter", "spec", "out", "force"))
    spec, out, force = arguments.spec(), arguments.path("out"), arguments.flag("force")

    from training.ladder_worker import ladder_worker

    with ladder_worker(spec) as trainer:
        from training.pipeline import run_pipeline

        return run_pipeline(spec, out, force=force, trainer=trainer)[1]["passed"]


if __name__ == "__main__":
    run_command(main, __doc__)
