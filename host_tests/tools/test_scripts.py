"""Shrinking the page's JavaScript must not change what it means."""

import pytest

from umbus_tools.deployment.scripts import shrink


@pytest.mark.parametrize(
    "source, shrunk",
    [
        ("const total = other.total + +total; // why\n", "const a=other.total+ +a;"),
        ("const unit = 1; send({ unit, });", "const unit=1;send({unit});"),
        ("let name = `name ${name + `}`} // x`;", "let a=`name ${a+`}`} // x`;"),
        ('let text = /[/"] text/g.test("text") / 2;', 'let a=/[/"] text/g.test("text")/2;'),
        ("for (let count = 0; count < a; ) { count++; }", "for(let b=0;b<a;){b++}"),
        ("class Shelf { rows = []; add() {} } let add;", "class a{rows=[];add(){}}let add;"),
    ],
)
def test_names_are_shortened_only_where_that_is_safe(source, shrunk):
    assert shrink(source) == shrunk
