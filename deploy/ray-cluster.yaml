# A standing cluster for `ray job submit`. Set the image to where you pushed deploy/Dockerfile's.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: rb-distributed
spec:
  rayVersion: "2.61.0"
  authOptions: {mode: token}  # needs KubeRay 1.5.1 or later
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams: {num-cpus: "0"}
    template:
      spec:
        securityContext: &pod-security  # with the containers' own, what Pod Security `restricted` asks for
          runAsNonRoot: true
          runAsUser: 1000
          fsGroup: 1000
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: head
            image: rb-distributed:0.5.0
            imagePullPolicy: IfNotPresent
            securityContext: &container-security
              allowPrivilegeEscalation: false
              capabilities: {drop: [ALL]}
            resources:
              requests: {cpu: "2", memory: 4Gi}
              limits: {cpu: "2", memory: 4Gi}
  workerGroupSpecs:
    - groupName: workers
      replicas: 2
      minReplicas: 2
      maxReplicas: 2
      rayStartParams: {}
      template:
        spec:
          securityContext: *pod-security
          containers:
            - name: worker
              image: rb-distributed:0.5.0
              imagePullPolicy: IfNotPresent
              securityContext: *container-security
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
