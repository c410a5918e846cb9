import pytest

from vbp_scheduler.openstack.restrictions import extra_specs


@pytest.mark.parametrize(
    ("spec", "accepted", "refused"),
    [
        ("fast disk", "fast disk", "fast"),
        ("= 4", "10", "3"),
        ("== 4", "4.0", "many"),
        ("<= 4", "4", "5"),
        ("s< b", "a", "b"),
        ("<in> avx", "['aes', 'avx2']", "['aes']"),
        ("<all-in> aes avx", "['aes', 'avx']", "['aes']"),
        ("<or> ssd <or> nvme", "nvme", "<or>"),
    ],
)
def test_a_value_is_compared_as_nova_does(spec, accepted, refused):
    assert extra_specs.accepts(spec, accepted)
    assert not extra_specs.accepts(spec, refused)
