"""The refinement policy, on figures alone."""

from dataclasses import replace

from tbopt._common import limits
from tbopt._direct.loop.schedule import AMPLE_WORK, Schedule, Step, Verdict


def steps(verdicts, **options):
    schedule, taken = Schedule(**options), []
    for verdict in verdicts:
        taken.append(schedule.after(verdict))
        if taken[-1] in (Step.ACCEPT, Step.GIVE_UP):
            break
    return taken


def test_it_follows_the_junctions_for_as_long_as_that_pays():
    taken = steps(Verdict(10.0**k) for k in range(8, -1, -1))
    assert taken == [Step.FOLLOW_ALL] * 8 + [Step.ACCEPT]


def test_without_gain_it_assumes_less_and_then_stops():
    taken = steps([Verdict(50)] * 100)
    assert list(dict.fromkeys(taken)) == [
        Step.FOLLOW_ALL,
        Step.FOLLOW,
        Step.SUBDIVIDE,
        Step.GIVE_UP,
    ]
    assert len(taken) < limits.REFINEMENT_PASSES / 2


def test_a_falling_cost_is_gain_until_the_cap():
    taken = steps([Verdict(50, descent=1e-4)] * 100)
    assert taken == [Step.FOLLOW_ALL] * (limits.REFINEMENT_PASSES - 1) + [Step.GIVE_UP]


def test_an_accurate_solution_is_accepted_even_if_its_junctions_never_settle():
    taken = steps([Verdict(0.5, placed=False), *[Verdict(900, placed=False)] * 20])
    assert taken == [Step.FOLLOW_ALL] * 3 + [Step.ACCEPT]


def test_a_dear_solve_spends_nothing_on_settling_or_on_risky_steps():
    dear = 2 * AMPLE_WORK
    assert steps([Verdict(50, work=dear), Verdict(0.5, False, work=dear)]) == [
        Step.FOLLOW,
        Step.ACCEPT,
    ]


def test_the_mesh_slides_only_with_junctions_that_creep():
    def moving(*movements, gain=4.0):
        return [Verdict(gain ** (9 - k), movement=m) for k, m in enumerate(movements)]

    assert steps(moving(1e-2, 9e-3), may_slide=True)[-1] is Step.SLIDE
    assert Step.SLIDE not in steps(moving(1e-2, 1e-3, 1e-5, 1e-5), may_slide=True)
    assert Step.SLIDE not in steps(moving(1e-2, 9e-3))
    assert Step.SLIDE not in steps(moving(1e-2, 9e-3, gain=30.0), may_slide=True)


def test_it_can_go_on_after_giving_up():
    schedule = Schedule()
    while schedule.after(Verdict(50)) is not Step.GIVE_UP:
        pass
    schedule.resume()
    assert schedule.after(Verdict(50)) is Step.SUBDIVIDE


def test_it_gives_up_soon_on_an_error_that_far_more_nodes_leave_as_it_is():
    assert steps([Verdict(50, nodes=100 * 2**k) for k in range(4)])[-1] is Step.GIVE_UP
    assert Step.GIVE_UP not in steps([Verdict(50, nodes=100 + k) for k in range(4)])
    assert Step.GIVE_UP not in steps([Verdict(3.0 ** (9 - k), nodes=100 * 2**k) for k in range(6)])


def test_it_goes_on_while_the_cost_gains_digits_though_a_shape_stays_rough():
    verdicts = [Verdict(50, nodes=100 * 2**k, error=0.3**k) for k in range(5)]
    assert Step.GIVE_UP not in steps(verdicts)


def test_ripples_make_the_mesh_slide_at_once_but_not_twice_running():
    rippled = [Verdict(4.0 ** (9 - k), movement=1e-2 / 9**k, rippled=True) for k in range(2)]
    assert steps(rippled, may_slide=True) == [Step.SLIDE, Step.FOLLOW_ALL]
    assert Step.SLIDE not in steps(rippled)


def test_a_mesh_with_hundreds_of_junctions_does_not_slide():
    rippled = Verdict(1e3, movement=1e-2, rippled=True, junctions=200)
    assert Step.SLIDE not in steps([rippled] * 3, may_slide=True)


def test_a_slide_that_gained_nothing_is_not_repeated():
    stuck = Verdict(1e3, movement=1e-2, rippled=True)
    assert steps([stuck] * 4, may_slide=True).count(Step.SLIDE) == 1


def test_nor_does_one_with_thousands_of_nodes():
    rippled = Verdict(1e3, movement=1e-2, rippled=True, nodes=3000)
    assert Step.SLIDE not in steps([rippled] * 3, may_slide=True)


def test_an_accurate_cost_goes_to_the_certificate_once_the_shapes_stall_near_their_targets():
    assert steps([Verdict(5, accurate=True)] * 9) == [Step.FOLLOW_ALL, Step.ACCEPT]
    assert Step.ACCEPT not in steps([Verdict(500, accurate=True)] * 9)
    assert Step.ACCEPT not in steps([Verdict(5)] * 9)


def test_a_mesh_that_is_nearly_done_slides_only_if_its_cost_fell_beyond_its_error():
    near = Verdict(3, movement=1e-2, rippled=True, error=1e-7)
    assert steps([near], may_slide=True) == [Step.FOLLOW_ALL]
    assert steps([replace(near, descent=1e-6)], may_slide=True) == [Step.SLIDE]


def test_jumps_that_are_carried_need_no_slide():
    creeping = Verdict(50, movement=0.01, descent=1e-3)
    assert Step.SLIDE in steps([creeping] * 4, may_slide=True)
    assert Step.SLIDE not in steps([replace(creeping, carried=True)] * 4, may_slide=True)


def test_meshes_on_which_the_cost_still_falls_do_not_count_as_settling():
    first = Verdict(0.1, placed=False)
    assert len(steps([first, *[Verdict(50)] * 9])) == 4
    assert len(steps([first, *[Verdict(50, descent=1e-3)] * 8, Verdict(0.1)])) == 10
