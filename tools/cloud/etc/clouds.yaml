clouds:
  vbp: &admin
    region_name: RegionOne
    auth: &auth
      auth_url: http://127.0.0.1:$keystone_port/v3
      username: admin
      password: "$password"
      project_name: admin
      user_domain_id: default
      project_domain_id: default
  vbp-demo:
    <<: *admin
    auth:
      <<: *auth
      username: demo
      project_name: demo
