"""One run of a built-in problem, written to a snapshot file."""

from typing import Any

from kernel_manifolds.storage import PathLike, compressed, write_dataset


def write_run(problem: str, settings: dict[str, Any], path: PathLike) -> None:
    """`settings` are the arguments of the problem's `simulate`. A bracket run may name a `norma` file."""
    if problem == "doublemach":
        from kernel_manifolds.problems import doublemach

        doublemach.write(path, **settings)
        return
    if "norma" in settings:
        from kernel_manifolds.io.norma import read_norma

        fields = settings.get("fields", ("displacement", "velocity", "acceleration"))
        run = read_norma(settings["norma"], settings.get("snapshots", 1001), fields)
        run = run.assign_attrs(velocity=float(settings["velocity"]))
        settings = {
            key: settings[key] for key in ("norma", "velocity", "snapshots", "fields") if key in settings
        }
    elif problem == "bracket":
        from kernel_manifolds.problems import bracket

        run = bracket.simulate(**{key: value for key, value in settings.items() if key != "fields"})
        run = run.drop_vars(set(run.data_vars) - set(settings.get("fields", run.data_vars)))
    elif problem == "advdiff":
        from kernel_manifolds.problems import advdiff

        run = advdiff.simulate(**settings)
        # The flow settles, so a few rows over several times repeat themselves.
        n_times, n_rows, n_columns = run["u"].shape
        run["u"].encoding |= compressed((min(n_times, 16), min(n_rows, 8), n_columns))
    else:
        from kernel_manifolds.problems import hifire

        run = hifire.simulate(**settings)
    write_dataset(run, path, settings)
