async def test_each_change_to_a_user_or_token_is_audited_without_secrets(admin, new_user):
    user = await new_user({"north": "viewer", "south": "operator"})
    name, path = user.name, f"/users/{user.name.upper()}"
    token = (await user.post("/tokens", json={"label": "Grafana"})).json()
    await user.delete(f"/tokens/{token['id']}")
    for current in ("not the password", user.password):
        await user.put("/session/password", json={"current": current, "new": "second secret"})
    await user.delete("/session")
    grants = [{"site": "NORTH", "role": "viewer"}, {"site": "*", "role": "engineer"}]
    await admin.patch(path, json={"grants": grants, "password": "third secret"})
    await admin.patch(path, json={"grants": grants})
    await admin.delete(path)

    answer = await admin.get("/audit", params={"target": name})
    records = answer.json()["items"]
    label = f"the API token {token['id']} (label: Grafana; expires: never)"
    roles = "role at north: from none to viewer; role at south: from none to operator"
    assert [(r["user"], r["action"], r["detail"]) for r in records] == [
        ("admin", "create_user", f"created the user {name}; {roles}"),
        (name, "create_token", f"created {label}"),
        (name, "revoke_token", f"revoked {label}"),
        (name, "change_password", f"set a new password for {name}"),
        (
            "admin",
            "change_roles",
            "role at *: from none to engineer; role at south: from operator to none",
        ),
        ("admin", "change_password", f"set a new password for {name}"),
        (
            "admin",
            "delete_user",
            f"deleted the user {name}; role at *: from engineer to none; "
            "role at NORTH: from viewer to none",
        ),
    ]
    assert {(r["computer"], r["site"], r["outcome"]) for r in records} == {
        ("127.0.0.1", None, "done")
    }
    assert not any(secret in answer.text for secret in (token["token"], user.password, "secret"))

    engineer = await new_user({"north": "admin"})
    assert (await engineer.get("/audit", params={"target": name})).json()["items"] == []
    first = (await admin.get("/audit", params={"target": "admin"})).json()["items"][0]
    assert (first["user"], first["action"]) == ("fieldloom/platform", "create_user")


async def test_the_largest_change_of_roles_is_audited_in_full(admin, new_user):
    sites = [f"{n:03}{'ü' * 125}" for n in range(500)]
    user = await new_user(dict.fromkeys(sites, "viewer"))
    records = (await admin.get("/audit", params={"target": user.name})).json()["items"]
    await admin.delete(f"/users/{user.name}")
    details = "; ".join(record["detail"] for record in records).split("; ")
    assert details[1:] == [f"role at {site}: from none to viewer" for site in sites]
    assert len({record["command_id"] for record in records}) == 1
