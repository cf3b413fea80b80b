"""The microbenchmarks of micro/, in nanoseconds for each operation."""

from rig import BUILD, Result, result_of


def run() -> Result:
    program = BUILD / "perf" / "microbench"
    report = result_of([program, "--benchmark_format=json", "--benchmark_min_time=0.2"])
    return {f"{row['name']}_ns": round(row["cpu_time"], 1) for row in report["benchmarks"]}
