"""A secure result's claim: written from the outage power flow, and checked by it again."""

from otskit.analysis.dc_flow import DcFlow
from otskit.analysis.security import SLACK, Assessment
from otskit.analysis.verify import Check
from otskit.backends.interface import Answer
from otskit.errors import InputError
from otskit.formats.tables import counted
from otskit.formats.validation import validated
from otskit.formulations.dc import dc_branches
from otskit.methods.contingencies import Assessed, compare_outages
from otskit.network.model import Network
from otskit.network.outages import Criterion
from otskit.options import SecurityOptions, declared
from otskit.results.recording import describe_loss, recorded_outage
from otskit.results.records import Outages, Security
from otskit.results.result import Result
from otskit.runs.run import Run
from otskit.runs.secure_opf import SecureAnswer
from otskit.runs.settings import Settings

_SUM_TOLERANCE = 1e-3  # relative: a reading on the threshold may fall to either side


def record_security(run: Run) -> None:
    if not (run.criterion and (plan := assessed(run, run.best_answer))):
        return
    network, result, baseline = run.network, run.result, assessed(run, run.baseline)
    unsolved, listed = (baseline or plan)[1].unsolved, run.settings.listed
    criterion = run.criterion
    overload, voltage = plan[1].totals(unsolved)
    result.outages = compare_outages(network, criterion, plan, baseline)
    result.security = security = Security(
        secure=plan[1].is_secure,
        outages=len(criterion.outages),
        overload_mva=overload * network.base_mva,
        baseline_overload_mva=None,
        unsolved=[network.rows_of(criterion.outages[k].branches) for k in unsolved],
        unsolved_places=list(unsolved),
        voltage_pu=voltage,
        penalty=criterion.penalty(network, overload, voltage),
        unsecured_cost=run.unsecured_cost,
        listed=None if listed is None else [describe_loss(network, each) for each in listed],
    )
    if baseline:
        overload, security.baseline_voltage_pu = totals = baseline[1].totals(unsolved)
        security.baseline_overload_mva = overload * network.base_mva
        security.baseline_penalty = criterion.penalty(network, *totals)


def assessed(run: Run, answer: Answer | None) -> Assessed | None:
    if not (answer and (point := answer.point) and run.criterion):
        return None
    if isinstance(answer, SecureAnswer):
        return point, answer.assessment
    dc = dc_branches(run.network, run.settings.dc_convention)
    flow = DcFlow(run.network, dc.susceptance, dc.shift, point.plan, run.criterion)
    return point, flow.assess(point.va, point.pg)


def recorded_settings(result: Result, network: Network) -> Settings:
    """Those of a secure result's all-closed dispatch."""
    assert result.security
    stated = {
        name: result.settings[name] for name in declared(SecurityOptions) & result.settings.keys()
    }
    own = {"method": "ac-opf", "backends": {"ac": "newton"}, "secure": True, "time_limit": 600}
    if (listed := result.security.listed) is not None:
        own["listed"] = [recorded_outage(network, loss) for loss in listed]
    try:
        return validated(Settings, stated | own)
    except InputError as error:
        raise InputError(f"settings.{error}") from None


def check_claim(
    network: Network, criterion: Criterion, claim: Security, found: Assessment, is_plan: bool
) -> list[Check]:
    """`is_plan` says that otskit chose the topology, which may then be no less secure."""
    base, excused = network.base_mva, claim.unsolved_places
    overload, voltage = found.totals(excused)
    checks = [Check("number of outages", "the list", abs(claim.outages - len(found.fates)), 0)]
    if claim.secure or is_plan:
        lacking = [k for k in found.unsolved if claim.secure or k not in excused]
        place = _name(network, criterion, lacking[0]) if lacking else "every outage"
        checks.append(Check("outages without a power flow", place, len(lacking), 0))
    if claim.secure and len(readings := found.readings):
        worst = int(readings.excess.argmax())
        place = _name(network, criterion, readings.outage[worst])
        checks.append(Check("limits after outages", place, readings.excess[worst], SLACK))
    for kind, total, claimed, baseline, unit in (
        ("overload", overload, claim.overload_mva, claim.baseline_overload_mva, base),
        ("voltage violation", voltage, claim.voltage_pu, claim.baseline_voltage_pu, 1.0),
    ):
        tolerance = 2 * SLACK + _SUM_TOLERANCE * total
        checks.append(Check(f"stated {kind}", "the sum", abs(total - claimed / unit), tolerance))
        if is_plan and baseline is not None:
            checks.append(Check(f"growth of {kind}", "the sum", (claimed - baseline) / unit))
    return checks


def describe_findings(network: Network, criterion: Criterion, found: Assessment) -> str:
    """Over the whole list, whatever the result excuses."""
    limits = f"F = {criterion.emergency_factor:g}, M = {criterion.voltage_margin:g}"
    tried = f"{counted(len(found.fates), 'outage')} ({limits})"
    if not len(found.fates):
        return "No outage was listed, so none was checked."
    if found.is_secure:
        return f"Secure: within limits after each of {tried}."
    overload, voltage = found.totals(())
    return (
        f"NOT SECURE: {tried} leave {overload * network.base_mva:.2f} MVA of overload and "
        f"{voltage:.4f} pu of voltage violation, and {len(found.unsolved)} have no power flow."
    )


def check_table(network: Network, table: Outages, found: Assessment) -> Check:
    """The overloads that the result lists, outage by outage, against their true sum."""
    listed = sum(each.excess_mva or 0.0 for outage in table.plan for each in outage.overloads)
    total = found.totals(())[0]
    error, tolerance = abs(total - listed / network.base_mva), 2 * SLACK + _SUM_TOLERANCE * total
    return Check("listed overloads", "the sum", error, tolerance)


def _name(network: Network, criterion: Criterion, place: int) -> str:
    return f"the loss of {describe_loss(network, criterion.outages[place])}"
